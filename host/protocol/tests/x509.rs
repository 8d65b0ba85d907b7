//! X.509 certificates as evidence.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "these are tests")]

use lgi_protocol::{
    Bytes, Certificate, CertificateError, Claims, Digest, LawId, Maker, PublicKey, Seal, SecretKey,
    Verifier, VerifyError, X509, X509Error,
};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose,
    GeneralSubtree, IsCa, Issuer, KeyPair, KeyUsagePurpose, NameConstraints, SanType,
    date_time_ymd,
};

const ACTOR: PublicKey = PublicKey([7; 32]);
const YEAR_2020: u64 = 1_577_836_800_000;
const YEAR_2030: u64 = 1_893_456_000_000;
const YEAR_2040: u64 = 2_208_988_800_000;
const NOW: u64 = YEAR_2030 - 1;

/// A certificate and its private key.
struct Holder {
    params: CertificateParams,
    key: KeyPair,
    pem: String,
}

fn leaf(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    (params.not_before, params.not_after) = (date_time_ymd(2020, 1, 1), date_time_ymd(2040, 1, 1));
    params
}

fn ca(name: &str) -> CertificateParams {
    with(leaf(name), |it| it.is_ca = IsCa::Ca(BasicConstraints::Unconstrained))
}

fn with<T>(mut value: T, change: impl FnOnce(&mut T)) -> T {
    change(&mut value);
    value
}

impl Holder {
    fn root(params: CertificateParams) -> Self {
        let key = KeyPair::generate().unwrap();
        Self { pem: params.self_signed(&key).unwrap().pem(), params, key }
    }

    fn issue(&self, params: CertificateParams) -> Self {
        self.issue_to(KeyPair::generate().unwrap(), params)
    }

    fn issue_to(&self, key: KeyPair, params: CertificateParams) -> Self {
        let issuer = Issuer::from_params(&self.params, &self.key);
        Self { pem: params.signed_by(&key, &issuer).unwrap().pem(), params, key }
    }
}

fn import(chain: &[&Holder]) -> Result<Certificate, X509Error> {
    let pem: String = chain.iter().map(|it| it.pem.as_str()).collect();
    X509::import(&pem, &chain[0].key.serialize_pem(), ACTOR)
}

/// Each issues the next, so the CA comes first.
fn descend(line: impl IntoIterator<Item = CertificateParams>) -> Result<Certificate, X509Error> {
    let mut holders: Vec<Holder> = Vec::new();
    for params in line {
        holders.push(match holders.last() {
            Some(issuer) => issuer.issue(params),
            None => Holder::root(params),
        });
    }
    import(&holders.iter().rev().collect::<Vec<_>>())
}

fn good() -> Certificate {
    descend([ca("root"), leaf("ann")]).unwrap()
}

fn evidence(certificate: &mut Certificate) -> &mut X509 {
    let Seal::X509(evidence) = &mut certificate.signature else { unreachable!() };
    evidence
}

fn said(certificate: &Certificate) -> Vec<String> {
    certificate.check(NOW).unwrap();
    certificate.claims.attributes.iter().map(|it| serde_json::to_string(it).unwrap()).collect()
}

#[track_caller]
fn refused(certificate: Result<Certificate, X509Error>, expected: X509Error) {
    let checked = certificate.map_err(Into::into).and_then(|it| it.check(NOW));
    assert_eq!(checked, Err(CertificateError::X509(expected)));
}

#[test]
fn a_leaf_may_have_any_common_kind_of_key() {
    let root = Holder::root(ca("root"));
    for algorithm in [
        &rcgen::PKCS_ED25519,
        &rcgen::PKCS_ECDSA_P256_SHA256,
        &rcgen::PKCS_ECDSA_P384_SHA384,
        &rcgen::PKCS_ECDSA_P521_SHA512,
        &rcgen::PKCS_RSA_SHA256,
    ] {
        let ann = root.issue_to(KeyPair::generate_for(algorithm).unwrap(), leaf("ann"));
        assert_eq!(said(&import(&[&ann, &root]).unwrap()), [r#"{"name":"ann"}"#]);
    }
}

#[test]
fn the_issuer_and_the_serial_are_fingerprints() {
    let root = Holder::root(ca("root"));
    let middle = root.issue(ca("middle"));
    let mut certificate = import(&[&middle.issue(leaf("ann")), &middle, &root]).unwrap();
    certificate.check(NOW).unwrap();
    let chain = evidence(&mut certificate).chain.clone();
    assert_eq!(certificate.claims.serial, Digest::of([&*chain[0].0]));
    assert_eq!(certificate.issuer.0, Digest::of([&*chain[2].0]).0);
    assert_eq!(X509::authority(&root.pem), Ok(certificate.issuer));
}

#[test]
fn an_authority_is_one_certificate_of_a_ca() {
    let root = Holder::root(ca("root"));
    assert_eq!(X509::authority(&root.pem.repeat(2)), Err(X509Error::NotOne(2)));
    assert_eq!(X509::authority(&root.key.serialize_pem()), Err(X509Error::NotOne(0)));
    assert_eq!(X509::authority(&root.issue(leaf("ann")).pem), Err(X509Error::NoCa(1)));
}

#[test]
fn names_become_attributes_and_stay_text() {
    let ann = with(leaf("ann), role(manager"), |it| {
        it.distinguished_name.push(DnType::OrganizationalUnitName, "42");
        it.distinguished_name.push(DnType::OrganizationName, "Acme");
        it.subject_alt_names = vec![
            SanType::DnsName("ann.example".try_into().unwrap()),
            SanType::Rfc822Name("ann@example.org".try_into().unwrap()),
        ];
    });
    let expected = [
        r#"{"name":"ann), role(manager"}"#,
        r#"{"organization":"Acme"}"#,
        r#"{"unit":"42"}"#,
        r#"{"email":"ann@example.org"}"#,
        r#"{"dns":"ann.example"}"#,
    ];
    assert_eq!(said(&descend([ca("root"), ann]).unwrap()), expected);
}

#[test]
fn a_leaf_has_exactly_one_common_name() {
    let none = with(leaf("ann"), |it| _ = it.distinguished_name.remove(DnType::CommonName));
    refused(descend([ca("root"), none]), X509Error::CommonNames(0));
    let again = DnType::CustomDnType(vec![2, 5, 4, 3]);
    let two = with(leaf("ann"), |it| it.distinguished_name.push(again, "bob"));
    refused(descend([ca("root"), two]), X509Error::CommonNames(2));
}

#[test]
fn no_name_escapes_a_cas_constraints() {
    let constrained = with(ca("root"), |it| {
        let permitted_subtrees = vec![GeneralSubtree::DnsName("example.org".into())];
        it.name_constraints =
            Some(NameConstraints { permitted_subtrees, excluded_subtrees: vec![] });
    });
    let host = SanType::DnsName("example.com".try_into().unwrap());
    let outside = with(leaf("ann"), |it| it.subject_alt_names = vec![host]);
    refused(descend([constrained.clone(), outside]), X509Error::NameConstraints);

    let email = DnType::CustomDnType(vec![1, 2, 840, 113_549, 1, 9, 1]);
    let ann = with(leaf("ann"), |it| it.distinguished_name.push(email, "ann@example.com"));
    let free = said(&descend([ca("root"), ann.clone()]).unwrap());
    assert_eq!(free, [r#"{"name":"ann"}"#, r#"{"email":"ann@example.com"}"#]);
    assert_eq!(said(&descend([constrained, ann]).unwrap()), [r#"{"name":"ann"}"#]);
}

#[test]
fn it_is_good_only_while_every_certificate_is() {
    for place in 0..3 {
        let line = [ca("root"), ca("middle"), leaf("ann")];
        let ends = with(line.clone(), |it| it[place].not_after = date_time_ymd(2030, 1, 1));
        let ends = descend(ends).unwrap();
        assert_eq!((ends.check(YEAR_2020), ends.check(NOW)), (Ok(()), Ok(())));
        assert_eq!(ends.check(YEAR_2030), Err(CertificateError::Expired(YEAR_2030)));

        let begins = descend(with(line, |it| it[place].not_before = date_time_ymd(2030, 1, 1)));
        assert_eq!(begins.clone().unwrap().check(YEAR_2030), Ok(()));
        refused(begins, X509Error::NotYetValid(YEAR_2030));
    }
    assert_eq!(good().check(u64::MAX), Err(CertificateError::Expired(YEAR_2040)));
}

#[test]
fn the_chain_must_lead_to_its_last_certificate() {
    let root = Holder::root(ca("root"));
    let middle = root.issue(ca("middle"));
    let ann = middle.issue(leaf("ann"));
    refused(import(&[&ann, &root]), X509Error::NoPath);
    refused(import(&[&ann, &middle, &Holder::root(ca("other"))]), X509Error::NoPath);
    refused(import(&[&ann, &middle, &Holder::root(ca("root"))]), X509Error::NoPath);
    refused(import(&[&root, &middle, &ann]), X509Error::LeafIsCa);
    refused(import(&[&ann]), X509Error::TooShort);
}

#[test]
fn only_a_ca_may_sign_and_only_as_deep_as_it_is_allowed() {
    refused(descend([ca("root"), leaf("ann"), leaf("bob")]), X509Error::NoCa(2));
    refused(descend([leaf("ann"), leaf("bob")]), X509Error::NoCa(2));
    let for_lists = with(ca("middle"), |it| it.key_usages = vec![KeyUsagePurpose::CrlSign]);
    refused(descend([ca("root"), for_lists, leaf("ann")]), X509Error::NoCa(2));

    let last = with(ca("last"), |it| it.is_ca = IsCa::Ca(BasicConstraints::Constrained(0)));
    assert_eq!(descend([last.clone(), leaf("ann")]).unwrap().check(NOW), Ok(()));
    refused(descend([last.clone(), ca("middle"), leaf("ann")]), X509Error::TooDeep);
    refused(descend([ca("root"), last, ca("middle"), leaf("ann")]), X509Error::TooDeep);
}

#[test]
fn a_leaf_for_another_use_is_refused() {
    let server = vec![ExtendedKeyUsagePurpose::ServerAuth];
    let server = with(leaf("ann"), |it| it.extended_key_usages = server);
    refused(descend([ca("root"), server]), X509Error::OtherUsage);
    let secrecy = with(leaf("ann"), |it| it.key_usages = vec![KeyUsagePurpose::KeyAgreement]);
    refused(descend([ca("root"), secrecy]), X509Error::OtherUsage);
}

#[test]
fn a_chain_is_bounded() {
    let line = |cas: usize| (0..cas).map(|n| ca(&n.to_string())).chain([leaf("ann")]);
    assert_eq!(descend(line(7)).unwrap().check(NOW), Ok(()));
    refused(descend(line(8)), X509Error::TooLong);
    refused(descend([ca("root"), leaf(&"a".repeat(16 * 1024))]), X509Error::TooLarge(1));
}

#[test]
fn nothing_that_it_states_can_be_altered() {
    let changes: [fn(&mut Certificate); 8] = [
        |it| it.claims.attributes.push("role(manager)".parse().unwrap()),
        |it| it.claims.attributes = vec!["name(bob)".parse().unwrap()],
        |it| it.claims.attributes.clear(),
        |it| it.claims.expires += 1,
        |it| it.claims.serial.0[0] ^= 1,
        |it| it.claims.once_for = Some("ann".into()),
        |it| it.claims.maker = Some(Maker { agent: "ann".into(), law: LawId([1; 32]) }),
        |it| it.issuer = good().issuer,
    ];
    for change in changes {
        assert_eq!(with(good(), change).check(NOW), Err(CertificateError::Forged));
    }
}

#[test]
fn the_proof_is_by_the_leafs_key_and_for_one_subject() {
    refused(Ok(with(good(), |it| it.claims.subject.0[0] ^= 1)), X509Error::BadProof);
    let root = Holder::root(ca("root"));
    let stolen = Holder { key: KeyPair::generate().unwrap(), ..root.issue(leaf("ann")) };
    refused(import(&[&stolen, &root]), X509Error::BadProof);
    refused(X509::import(&(stolen.pem + &root.pem), &root.pem, ACTOR), X509Error::UnusableKey);
}

#[test]
fn damaged_bytes_are_refused() {
    let ann = with(leaf("ann"), |it| {
        it.subject_alt_names = vec![SanType::DnsName("ann.example".try_into().unwrap())];
        it.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    });
    let mut whole = descend([ca("root"), ann]).unwrap();
    for (place, Bytes(der)) in evidence(&mut whole).chain.clone().into_iter().enumerate() {
        let flipped =
            |at: usize| [1, 0x80, 0xff].map(|bits| with(der.clone(), |it| it[at] ^= bits));
        let cut = (0..der.len()).map(|at| der[..at].to_vec());
        for damaged in (0..der.len()).flat_map(flipped).chain(cut).chain([der.repeat(2)]) {
            let mut certificate = whole.clone();
            // With the serial to match, a leaf gets as far as its signature.
            if place == 0 {
                certificate.claims.serial = Digest::of([&*damaged]);
            }
            evidence(&mut certificate).chain[place] = Bytes(damaged);
            assert!(certificate.check(NOW).is_err());
        }
    }
    refused(Ok(with(good(), |it| evidence(it).chain.clear())), X509Error::TooShort);
    refused(Ok(with(good(), |it| evidence(it).chain[1].0.fill(0x30))), X509Error::Malformed(2));
    refused(Ok(with(good(), |it| evidence(it).proof.0.clear())), X509Error::BadProof);
}

#[test]
fn it_cannot_pass_for_a_controllers_or_a_laws() {
    let controller = vec!["controller(north)".parse().unwrap()];
    let claimed = with(good(), |it| it.claims.attributes = controller);
    assert_eq!(claimed.controller(), Err(CertificateError::NoController));

    let own = good();
    let (authority, law) = (own.issuer, Some(LawId([1; 32])));
    let verifier = Verifier { authority, law, name: None, message: None, sender: None, now: NOW };
    let chain = [own.clone(), own];
    assert_eq!(verifier.verify(&chain), Err(VerifyError::Bad(1, CertificateError::NoController)));
    assert_eq!(verifier.verify(&chain[..1]), Err(VerifyError::OtherLaw(1, None)));
}

fn signed(claims: Claims) -> Certificate {
    Certificate::issue(&SecretKey::from_seed(Digest([1; 32])), claims)
}

fn postcard(value: &impl serde::Serialize) -> Vec<u8> {
    with(Vec::new(), |bytes| lgi_abi::encode(value, bytes))
}

#[test]
fn both_kinds_survive_json_and_postcard() {
    let all = vec![good(), signed(good().claims), good()];
    let json = serde_json::to_string(&all).unwrap();
    assert_eq!(serde_json::from_str::<Vec<Certificate>>(&json).unwrap(), all);
    assert_eq!(lgi_abi::decode(&mut postcard(&all).as_slice()), Some(all));
}

#[test]
fn an_ed25519_seal_is_encoded_as_the_bare_signature() {
    let seal = signed(good().claims).signature;
    let Seal::Ed25519(signature) = seal else { unreachable!() };
    assert_eq!(serde_json::to_value(&seal).unwrap(), signature.to_string());
    assert_eq!(postcard(&seal), postcard(&signature));
}
