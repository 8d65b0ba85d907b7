use crate::{Error, to_logic};

/// On one line, so that a test's first line is line 1.
const PREFIXES: &str = "@prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> . \
    @prefix xsd: <http://www.w3.org/2001/XMLSchema#> . \
    @prefix p: <http://someuri.com/ontologies/policy#> . \
    @prefix ex: <http://example.org/terms/> . @prefix : <#> . ";
const READS: &str = "p:actor :ann; p:action :read; p:condition true";
const OPEN: &str = "[a rdf:Statement; rdf:subject :door; rdf:predicate :is; rdf:object :open]";

fn convert(turtle: &str) -> Result<String, Error> {
    to_logic(&format!("{PREFIXES}{turtle}"))
}

#[track_caller]
fn check(turtle: &str, expected: &[&str]) {
    assert_eq!(convert(turtle).unwrap().lines().collect::<Vec<_>>(), expected);
}

#[track_caller]
fn refused(turtle: &str, saying: &str) {
    let error = convert(turtle).unwrap_err().to_string();
    assert!(error.contains(saying), "{error}");
}

fn right(action: &str, condition: &str) -> String {
    format!(
        ":ann p:PolicyRule [a p:Right; p:actor :ann; p:action {action}; p:condition {condition}]."
    )
}

#[test]
fn the_readmes_example_converts_as_shown() {
    let block = |kind| include_str!("../README.md").split(kind).nth(1)?.split("```").next();
    let logic = to_logic(block("```turtle\n").unwrap()).unwrap();
    assert_eq!(logic, block("```prolog\n").unwrap());
}

#[test]
fn a_variable_can_hold_a_rule_without_a_name() {
    check(
        r#":x7 a p:Variable; p:PolicyRule [a p:Right; p:actor :x7;
             p:action [a p:Action; p:actionName "Borrow"];
             p:condition [a rdf:Statement; rdf:subject :x7; rdf:predicate ex:member;
                          rdf:object <http://library.example/>]] ."#,
        &["has(X7, right(X7, 'Borrow', member(X7, 'http://library.example/')))."],
    );
}

#[test]
fn every_modality_converts() {
    check(
        &format!(
            ":ann p:PolicyRule [a p:Prohibition; {READS}], [a p:Obligation; p:obligedTo :bob; {READS}],
               [a p:Dispensation; p:obligedTo ?x; {READS}].
             [a p:PositivePrecedence; {READS}]. :cautious a p:NegativePrecedence; {READS}."
        ),
        &[
            "has(ann, prohibition(ann, read, true)).",
            "has(ann, obligation(bob, read, true)).",
            "has(ann, dispensation(X, read, true)).",
            "precedence(positive, ann, read, true).",
            "precedence(negative, ann, read, true).",
        ],
    );
}

#[test]
fn rules_and_policies_override_their_own_kind() {
    let rules = format!(
        ":ann p:PolicyRule :yes, :no. :yes a p:Right; {READS}; p:inPolicy :Town.
         :no a p:Prohibition; {READS}; p:inPolicy :state."
    );
    check(
        &format!("{rules} :state p:overrides :Town. :no p:overrides :yes."),
        &[
            "rule(yes, 'Town', has(ann, right(ann, read, true))).",
            "rule(no, state, has(ann, prohibition(ann, read, true))).",
            "overrides(state, 'Town').",
            "overrides(no, yes).",
        ],
    );
    refused(&format!("{rules} :no p:overrides :yse."), "<#no> and <#yse> are neither");
    refused(&format!("{rules} :no p:overrides :Town."), "<#no> and <#Town> are neither");
    refused(&format!(":ann p:PolicyRule [a p:Right; {READS}; p:inPolicy :x]."), "must be an IRI");
}

#[test]
fn actions_and_conditions_nest() {
    let action = r#"[a p:Choice; p:first [a p:Once; p:operand "scan"];
        p:second [a p:Sequence; p:first :lock; p:second [a p:Iteration; p:operand ?any]]]"#;
    let staff = "[a rdf:Statement; rdf:subject :ann; rdf:predicate rdf:type; rdf:object :Staff]";
    let condition = format!(
        "[a p:And; p:first [a p:Or; p:first {OPEN}; p:second true];
          p:second [a p:Not; p:operand {staff}]]"
    );
    check(
        &right(action, &condition),
        &["has(ann, right(ann, nond(once(scan), seq(lock, iteration(Any))), \
           ((is(door, open) ; true), not('Staff'(ann)))))."],
    );
}

#[test]
fn only_rights_and_obligations_are_delegated() {
    let delegate = |what: &str| {
        let operand = format!("[{what}; p:action :read; p:condition true]");
        right(&format!("[a p:Delegate; p:operand {operand}]"), "true")
    };
    check(
        &(delegate("a p:Right; p:actor ?x") + &delegate("a p:Obligation; p:obligedTo :bob")),
        &[
            "has(ann, right(ann, delegate(right(X, read, true)), true)).",
            "has(ann, right(ann, delegate(obligation(bob, read, true)), true)).",
        ],
    );
    refused(&delegate("a p:Prohibition; p:actor ?x"), "is neither a right nor an obligation");
    refused(&delegate("a p:Obligation; p:obligedTo :bob; p:actor :cy"), "cannot have policy:actor");
}

#[test]
fn other_triples_are_facts_in_order_and_once() {
    check(
        r#":b :n -007, true; a ex:Room. :a :n 1, 1.
           :a :at "2026-01-01T08:00:00+00:00"^^xsd:dateTime, "2028-02-29"^^xsd:date.
           :a :link <http://example.org>, <mailto:a@example.org>, <http://example.org/a?b=/c>."#,
        &[
            "n(b, -7).",
            "n(b, true).",
            "'Room'(b).",
            "n(a, 1).",
            "at(a, 2026-01-01T08:00:00Z).",
            "at(a, 2028-02-29).",
            "link(a, 'http://example.org').",
            "link(a, 'mailto:a@example.org').",
            "link(a, 'http://example.org/a?b=/c').",
        ],
    );
    assert_eq!(to_logic(""), Ok(String::new()));
}

#[test]
fn text_stays_text() {
    for (text, atom) in [
        ("a-b_C9", "a-b_C9"),
        ("a-", "'a-'"),
        ("a--b", "'a--b'"),
        ("", "''"),
        ("X", "'X'"),
        ("42", "'42'"),
        ("é", "'é'"),
        (r"x'). has(\\", r"'x\'). has(\\'"),
        (r"a\n\r\u0085", r"'a\n\u000D\u0085'"),
        ("two\nlines", r"'two\nlines'"),
    ] {
        check(&format!(r#":a :says """{text}"""."#), &[&format!("says(a, {atom}).")]);
    }
}

#[test]
fn different_variables_get_different_names() {
    let pair = "[a rdf:Statement; rdf:subject :X; rdf:predicate :near; rdf:object :1-a]";
    check(
        &format!(":x a p:Variable. :X a p:Variable. :1-a a p:Variable. {}", right(":x", pair)),
        &["has(ann, right(ann, X, near(X_1, V1_a)))."],
    );
}

#[test]
fn two_iris_cannot_share_an_atom() {
    refused(":a :knows ex:a.", "<http://example.org/terms/a> and <#a> would both be a");
}

#[test]
fn a_misspelt_term_is_refused() {
    refused(
        &format!(":ann p:PolicyRule [a p:Prohibtion; {READS}]."),
        "policy:Prohibtion is not in",
    );
    refused(":ann p:policyRule :r.", "policy:policyRule is not in");
    refused(":ann <https://example.org/policy#PolicyRule> :r.", "is not in the policy namespace");
    refused(":ann :likes p:Right.", "policy:Right has no meaning here");
}

#[test]
fn a_part_has_one_class_and_just_its_properties() {
    let rule = |rest: &str| format!(":ann p:PolicyRule :r. :r {rest}.");
    refused(&rule(READS), "<#r> has no rdf:type");
    refused(&rule(&format!("a p:Right, p:Prohibition; {READS}")), "<#r> has rdf:type twice");
    refused(&rule("a p:Right; p:actor :ann; p:action :read"), "<#r> has no policy:condition");
    refused(&rule(&format!("a p:Obligation; {READS}")), "<#r> has no policy:obligedTo");
    refused(&rule(&format!("a p:Right; {READS}, {OPEN}")), "<#r> has policy:condition twice");
    refused(&rule(&format!("a p:Right; {READS}; :unless :late")), "<#r> cannot have <#unless>");
    refused(&rule("a p:Not; p:operand true"), "<#r> is not a rule");
    refused(&right(OPEN, "true"), "is not an action");
    refused(&right("7", "true"), "names no action");
    refused(&right(":read", "[a p:Once; p:operand :read]"), "is not a condition");
    refused(&right(":read", ":undefined"), "<#undefined> has no rdf:type");
    refused(&right(":read", "false"), "has no rdf:type");
}

#[test]
fn a_rule_must_be_held_and_by_its_actor() {
    refused(&format!(":r a p:Prohibition; {READS}."), "<#r> is no rule that somebody has");
    refused(&format!(":r p:condition {OPEN}."), "<#r> is no rule that somebody has");
    refused(&format!("{OPEN}."), "a blank node is no rule that somebody has");
    refused(":a a p:Not; p:operand :a.", "<#a> is no rule that somebody has");
    refused(
        &format!(":bob p:PolicyRule [a p:Right; {READS}]."),
        "has the policy:actor <#ann>, and its holder is <#bob>",
    );
}

#[test]
fn a_fact_is_about_names() {
    refused(":a :knows [].", "the <#knows> of <#a> must be an IRI");
    refused("[] :knows :a.", "a blank node must be an IRI");
    refused(":a :knows (:b :c).", "must be an IRI");
    refused(":a :knows ().", "is a list");
    refused("?x :knows :a.", "?x is a variable");
    refused(":a :knows :x. :x a p:Variable.", "<#x> is a variable");
    refused(":x a p:Variable, :Person.", "<#x> is a variable");
    refused(r#":a :likes :b. :b a p:Action; p:actionName "c"."#, "<#b> is a part of a rule");
    refused("{ :a :is :b } => { :a :is :c }.", "<#a> is in an N3 formula");
}

#[test]
fn the_domain_cannot_speak_for_rei() {
    for name in ["has", "rule", "overrides", "precedence", "implicit", "not", "revokeSpeechAct"] {
        let saying = format!("<#{name}> has a name that Rei reserves");
        refused(&format!(":a :{name} :b."), &saying);
        refused(&format!(":a a :{name}."), &saying);
        refused(&right(":read", &OPEN.replace(":is", &format!(":{name}"))), &saying);
    }
    refused(":a <#;> :b.", "could pass for an operator");
}

#[test]
fn a_literal_with_no_exact_translation_is_refused() {
    for (literal, saying) in [
        ("1.5", "is not plain text"),
        (r#""chat"@fr"#, "is not plain text"),
        ("9223372036854775808", "is no integer"),
        (r#""2026-01-01T08:00:00+01:00"^^xsd:dateTime"#, "is no time"),
        (r#""2026-01-01T08:00:00.5Z"^^xsd:dateTime"#, "is no time"),
        (r#""2026-01-01T08:00:00"^^xsd:dateTime"#, "is no time"),
        (r#""2026-02-30"^^xsd:date"#, "is no date"),
        (r#""2026-01-01). x("^^xsd:date"#, "is no date"),
    ] {
        refused(&format!(":a :is {literal} ."), saying);
    }
}

#[test]
fn cycles_depth_and_blow_up_are_refused() {
    let levels = |count: usize, shape: &str| {
        let level = |n: usize| format!(":c{n} {}. ", shape.replace('@', &format!(":c{}", n + 1)));
        let levels: String = (1..count).map(level).collect();
        format!("{} {levels} :c{count} a p:Not; p:operand true.", right(":read", ":c1"))
    };
    let (not, and) = ("a p:Not; p:operand @", "a p:And; p:first @; p:second @");
    assert_eq!(convert(&levels(23, not)).unwrap().matches("not(").count(), 23);
    refused(&levels(24, not), "<#c24> is nested more than 24 deep");
    assert_eq!(convert(&levels(4, and)).unwrap().matches("not(").count(), 8);
    refused(&levels(23, and), "makes the policy too large");
    refused(&levels(2, "a p:Not; p:operand :c1"), "<#c1> is a part of itself");
    let brackets = "[a p:Not; p:operand ".repeat(10_000) + "true" + &"]".repeat(10_000);
    refused(&right(":read", &brackets), "is nested more than 24 deep");
}

#[test]
fn an_error_says_where() {
    let error = convert("\n:a :b :c.\n:é :b nope:c.").unwrap_err();
    assert_eq!((error.line, error.column), (Some(3), Some(7)));
    assert!(error.to_string().starts_with("line 3, column 7: "), "{error}");
    assert_eq!(convert("\n:a :b :c").unwrap_err().line, Some(2));
    refused(
        &format!("\n\n{}\n:a :b :c.", right(":read", "[a p:Not]")),
        "line 3: the policy:condition of the policy:PolicyRule of <#ann> has no policy:operand",
    );
}
