//! Security agents that honour chains of delegation across companies.

lgi_guard::law!("trust-chain", lgi_trust_chain::TrustChain);
