//! The sandbox that needs no reset: the untouched module, wrapped as a component by its own WIT,
//! called through wasmtime's generated bindings, in a new instance for every call.

use std::collections::HashMap;
use std::mem;

use lgi_engine::unstable::{Call, Export, Host, Sandbox, Stop};
use lgi_protocol::Digest;
use lgi_protocol::limits::FUEL;
use wasmtime::component::{Component, HasSelf, Linker};
use wasmtime::{Config, Engine, Result, Store};

use bindings::{Law, LawPre, lgi};

#[allow(unreachable_pub, reason = "generated code")]
mod bindings {
    wasmtime::component::bindgen!({ path: "../../wit/law.wit", imports: { default: trappable } });
}

pub(crate) struct Components {
    engine: Engine,
    linked: HashMap<Digest, LawPre<Imports>>,
}

impl Components {
    pub(crate) fn new(config: &mut Config) -> Self {
        let engine = Engine::new(config.consume_fuel(true).cranelift_nan_canonicalization(true));
        Self { engine: engine.unwrap(), linked: HashMap::new() }
    }
}

impl Sandbox for Components {
    fn call(&mut self, call: Call<'_>, host: &mut Box<Host>) -> Result<Vec<u8>, Stop> {
        let Self { engine, linked } = self;
        let law = linked.entry(call.module().digest()).or_insert_with(|| {
            let encoder = wit_component::ComponentEncoder::default().validate(true);
            let component = encoder.module(call.module().bytes()).unwrap().encode().unwrap();
            let mut linker = Linker::new(engine);
            Law::add_to_linker::<_, HasSelf<_>>(&mut linker, |imports| imports).unwrap();
            let component = Component::from_binary(engine, &component).unwrap();
            LawPre::new(linker.instantiate_pre(&component).unwrap()).unwrap()
        });
        let mut store = Store::new(engine, Imports(mem::take(host)));
        store.set_fuel(*call.fuel).unwrap();
        let law = law.instantiate(&mut store).unwrap();
        let output = match call.export {
            Export::Rule => law.call_rule(&mut store, call.input),
            Export::Rewrite => law.call_rewrite(&mut store, call.input),
            Export::Audit => law.call_audit(&mut store, call.input),
        };
        *call.fuel = store.get_fuel().unwrap();
        *host = store.into_data().0;
        output.map_err(|error| Stop::Fault(error.root_cause().to_string()))
    }
}

struct Imports(Box<Host>);

impl lgi::law::host::Host for Imports {
    fn find(&mut self, pattern: Vec<u8>, limit: u32) -> Result<Vec<u8>> {
        let mut found = Vec::new();
        self.0.find(&pattern, limit, &mut found)?;
        Ok(found)
    }

    fn assume(&mut self, operations: Vec<u8>) -> Result<()> {
        Ok(self.0.assume(&operations, FUEL)?)
    }

    fn setting(&mut self, name: String) -> Result<Vec<u8>> {
        let mut value = Vec::new();
        self.0.setting(&name, &mut value);
        Ok(value)
    }

    fn log(&mut self, line: String) -> Result<()> {
        self.0.log(&line);
        Ok(())
    }

    fn panicked(&mut self, message: String) -> Result<()> {
        self.0.panicked(&message);
        Ok(())
    }
}
