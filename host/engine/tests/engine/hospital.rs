//! The hospital's chain, and a buyer under it.

use lgi_abi::Op;
use lgi_abi::state::{State, Viewer};
use lgi_engine::{Chain, Engine, Module};
use lgi_test_support::term;

/// The first `depth` levels of gl, po, bt and probation.
pub(crate) fn chain(engine: &Engine, depth: usize) -> Chain {
    let key = "11".repeat(32);
    let settings: [&[_]; 4] = [&[("admin", &*key)], &[("purchase-server", &*key)], &[], &[]];
    let levels = ["gl", "po", "bt", "probation"].into_iter().zip(settings).take(depth);
    let bind = |(name, settings)| {
        Module::parse(lgi_laws::get(name).unwrap()).unwrap().bind(settings).unwrap()
    };
    engine.admit(levels.map(bind).collect(), &[]).unwrap()
}

/// The law of purchasing, which is one module.
pub(crate) fn purchasing(engine: &Engine) -> Chain {
    let key = "11".repeat(32);
    let module = Module::parse(lgi_laws::get("purchasing").unwrap()).unwrap();
    let module = module.bind(&[("admin", &key), ("chief", &format!("chief:{key}"))]).unwrap();
    engine.admit(vec![module], &[]).unwrap()
}

/// The state of a buyer under either.
pub(crate) fn buyer(budget: u64) -> State {
    let mut state = State::default();
    let budget = format!("budget({budget})");
    for held in ["name(ann)", "dept(lab)", "team(boss)", "on-probation", "type(staff)", &budget] {
        state.apply(Viewer { level: 0, private: &[] }, &Op::Add(term(held).as_term()), 0).unwrap();
    }
    state
}
