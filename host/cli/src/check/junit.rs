//! A check's report as JUnit XML: a test case for admission, for each invariant, and for the rest.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use lgi_check::{Finding, FindingKind, Report};
use lgi_protocol::text::printable;
use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};

use crate::files;
use crate::output::join;

pub(super) fn write(file: &Path, chain: &[String], report: &Report, took: Duration) -> Result<()> {
    let name = format!("{}{}", chain.join(" "), if report.hostile { " --hostile" } else { "" });
    let mut suite = TestSuite::new(name.as_str());
    let mut add = |title: &str, concerns: &dyn Fn(&Finding) -> bool| {
        let findings: Vec<_> = report.findings.iter().filter(|finding| concerns(finding)).collect();
        let mut case = TestCase::new(printable(title).to_string(), status(&findings));
        case.set_classname(name.as_str());
        suite.add_test_case(case);
    };
    add("the chain is admitted", &|it| it.kind == FindingKind::Admission);
    if !report.chain.is_empty() && !report.hostile {
        add("nothing protected is tried", &|it| it.kind == FindingKind::Protected);
        add("no law faults", &|it| it.kind == FindingKind::Fault);
    }
    for invariant in &report.invariants {
        let (law, name) = (Some(&invariant.law), Some(&invariant.name));
        add(&format!("{}: {}", invariant.law, invariant.name), &|it| {
            (it.law.as_ref(), it.invariant.as_ref()) == (law, name)
        });
    }
    let warnings =
        report.warnings.iter().map(|it| format!("warning: {}\n", printable(&it.message)));
    let effort = super::closure(report).unwrap_or_else(|| super::effort(&report.explored, took));
    suite.set_time(took).set_system_out(join(warnings, "") + &effort);

    let mut xml = quick_junit::Report::new("lgi check");
    xml.set_time(took).add_test_suite(suite);
    files::write(file, xml.to_string()?.as_bytes(), |old| old.starts_with(b"<"))
}

fn status(findings: &[&Finding]) -> TestCaseStatus {
    let Some(first) = findings.first() else { return TestCaseStatus::success() };
    let mut status = TestCaseStatus::non_success(NonSuccessKind::Failure);
    status.set_message(printable(&first.message).to_string());
    status.set_description(join(
        findings.iter().map(|it| it.scenario.as_ref().unwrap_or(&it.message)),
        "\n",
    ));
    status
}
