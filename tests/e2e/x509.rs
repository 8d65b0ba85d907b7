//! An actor whose identity comes from an X.509 authority.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::{Desk, example};

/// Writes `CA.pem`, and `HOLDER.pem` and `HOLDER-key.pem` under it.
pub(crate) fn enrol(desk: &Desk, ca: &str, holder: &str) {
    let named = |name| {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params.distinguished_name.push(DnType::OrganizationName, "Mercy");
        params
    };
    let mut params = named(ca);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    desk.write(&format!("{ca}.pem"), issuer.pem());
    desk.write(&format!("{holder}.pem"), named(holder).signed_by(&key, &issuer).unwrap().pem());
    desk.write(&format!("{holder}-key.pem"), key.serialize_pem());
}

#[test]
fn a_law_takes_a_name_from_its_x509_authority_and_from_no_other() {
    let desk = Desk::new();
    let _server = desk.serve();
    enrol(&desk, "ca", "ann");
    enrol(&desk, "other", "eve");
    desk.ok(&example("docs/operating.md", "## X.509"));
    desk.check("lgi state ann", 0, "name(ann)");
    desk.check("lgi cert show ann.cert", 0, "name(ann), organization(");

    desk.ok("lgi key new eve.key
             cat eve.pem other.pem > chain.pem
             lgi cert import chain.pem --key eve-key.pem --subject eve.key -o eve.cert
             lgi adopt eve gl --key eve.key");
    desk.check("lgi present eve eve.cert", 1, "no authority of this law");
    desk.check("lgi cert verify eve.cert --authority ca.pem", 1, "and not by");
    desk.write("bob.cert", desk.read("ann.cert").replace(r#""ann""#, r#""bob""#));
    desk.check("lgi present eve bob.cert", 1, "does not match what it says");
    desk.check("lgi present eve ann.cert", 1, "refused by gl");
    assert!(!desk.ok("lgi state eve").contains("name("));
    desk.check("lgi controller certify ann.cert", 1, "controller(NAME)");

    // The leaf's holder can vouch for a second key.
    let import = "lgi cert import ann.pem ca.pem --subject eve.key -o second.cert --key";
    desk.check(&format!("{import} eve-key.pem"), 2, "the leaf's key did not sign");
    assert!(!desk.path("second.cert").exists());
    desk.ok(&format!("{import} ann-key.pem && lgi present eve second.cert"));
    desk.check("lgi state eve", 0, "name(ann)");

    desk.check("lgi present ann ann.pem", 2, "`lgi cert import`");
    desk.check("lgi adopt cy gl --key ann.key --cert ann.pem", 2, "`lgi cert import`");
    desk.check("lgi law bind gl admin=chain.pem -o two.wasm", 2, "holds 2 X.509 certificates");
}
