//! The purchase order as Cedar and regorus decide it. All that can be is prepared beforehand: the
//! policy, the buyer and the ids. Neither keeps the budget, so they do less than a law does.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use cedar_policy::{
    Authorizer, Context, Decision, Entities, Entity, EntityUid, PolicySet, Request,
    RestrictedExpression,
};
use regorus::languages::rego::compiler::Compiler;
use regorus::rvm::RegoVM;
use regorus::{CompiledPolicy, Engine, Value};

use crate::rulings::Buyer;

pub(crate) struct Cedar {
    authorizer: Authorizer,
    policies: PolicySet,
    entities: Entities,
    ids: [EntityUid; 3],
}

impl Cedar {
    pub(crate) fn new(Buyer { is_staff, budget }: Buyer) -> Result<Self> {
        let policies = r#"
            permit (principal, action == Action::"order", resource)
            when { principal.kind == "staff" && context.payment <= principal.budget };"#;
        let ids: [EntityUid; 3] = [
            r#"User::"ann""#.parse()?,
            r#"Action::"order""#.parse()?,
            r#"Vendor::"server""#.parse()?,
        ];
        let attributes = HashMap::from([
            ("kind".into(), RestrictedExpression::new_string(kind(is_staff).into())),
            ("budget".into(), RestrictedExpression::new_long(budget.try_into()?)),
        ]);
        let entities = Entities::from_entities(
            [Entity::new(ids[0].clone(), attributes, HashSet::new())?],
            None,
        )?;
        Ok(Self { authorizer: Authorizer::new(), policies: policies.parse()?, entities, ids })
    }

    pub(crate) fn request(&self, specs: &str, payment: u64) -> Request {
        let context = Context::from_pairs([
            ("specs".into(), RestrictedExpression::new_string(specs.into())),
            ("payment".into(), RestrictedExpression::new_long(payment.cast_signed())),
        ]);
        let [principal, action, resource] = self.ids.clone();
        Request::new(principal, action, resource, context.unwrap(), None).unwrap()
    }

    pub(crate) fn allows(&self, request: &Request) -> bool {
        self.authorizer.is_authorized(request, &self.policies, &self.entities).decision()
            == Decision::Allow
    }
}

/// Its interpreter and its virtual machine.
pub(crate) struct Regorus {
    compiled: CompiledPolicy,
    machine: RegoVM,
    keys: [Value; 2],
}

impl Regorus {
    pub(crate) fn new(Buyer { is_staff, budget }: Buyer) -> Result<Self> {
        const RULE: &str = "data.purchasing.allow";
        let policy = r#"
            package purchasing
            default allow := false
            allow if {
                data.users.ann.kind == "staff"
                input.payment <= data.users.ann.budget
            }"#;
        let data = format!(
            r#"{{"users": {{"ann": {{"kind": "{}", "budget": {budget}}}}}}}"#,
            kind(is_staff)
        );
        let (data, mut engine, mut machine) =
            (Value::from_json_str(&data)?, Engine::new(), RegoVM::new());
        engine.add_policy("purchasing.rego".into(), policy.into())?;
        engine.add_data(data.clone())?;
        let compiled = engine.compile_with_entrypoint(&RULE.into())?;
        machine.load_program(Compiler::compile_from_policy(&compiled, &[RULE])?);
        machine.set_data(data)?;
        Ok(Self { compiled, machine, keys: ["specs", "payment"].map(Value::from) })
    }

    pub(crate) fn interprets(&self, specs: &str, payment: u64) -> bool {
        self.compiled.eval_with_input(self.input(specs, payment)).unwrap() == Value::Bool(true)
    }

    pub(crate) fn executes(&mut self, specs: &str, payment: u64) -> bool {
        self.machine.set_input(self.input(specs, payment));
        self.machine.execute_entry_point_by_index(0).unwrap() == Value::Bool(true)
    }

    fn input(&self, specs: &str, payment: u64) -> Value {
        let mut input = Value::new_object();
        let fields = input.as_object_mut().unwrap();
        for (key, value) in self.keys.iter().zip([specs.into(), payment.into()]) {
            fields.insert(key.clone(), value);
        }
        input
    }
}

fn kind(is_staff: bool) -> &'static str {
    if is_staff { "staff" } else { "management" }
}
