//! The host's budgets: what is used, by whom, and who waits for it.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    ops::{Add, Sub},
};

use super::{IdMap, Importance, Instance, InstanceId, RecordId, Time};
use crate::Settings;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CodeId(pub u64);

/// What a service takes before it has grown.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Footprint {
    pub memory: u64,
    pub mappings: u64,
    pub code: CodeId,
    pub code_size: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Amount {
    pub instances: u64,
    pub memory: u64,
    pub mappings: u64,
}

impl Amount {
    pub fn memory(memory: u64) -> Self {
        Self { memory, ..Self::default() }
    }

    pub fn of<B>(instance: &Instance<B>) -> Self {
        Self { instances: 1, memory: instance.memory, mappings: instance.spec.footprint.mappings }
    }

    fn combine(self, other: Self, by: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            instances: by(self.instances, other.instances),
            memory: by(self.memory, other.memory),
            mappings: by(self.mappings, other.mappings),
        }
    }

    pub fn is_nothing(self) -> bool {
        self == Self::default()
    }
}

impl Add for Amount {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }
}

impl Sub for Amount {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }
}

/// Compiled code that is in memory.
pub(super) struct Code {
    pub size: u64,
    pub users: usize,
    last_used: Time,
    /// False once its package is gone or upgraded. It is forgotten with its last instance.
    installed: bool,
}

/// Records that wait for room: most important, then oldest.
pub(super) type Line = BTreeMap<(Reverse<Importance>, u64), RecordId>;

#[derive(Default)]
pub(super) struct Room {
    pub budget: Amount,
    system_mappings: u64,
    /// A count of the free mappings is due or under way.
    pub counts_mappings: bool,
    pub used: Amount,
    pub codes: IdMap<CodeId, Code>,
    /// Code with no instance, least recently used first.
    pub idle_codes: BTreeSet<(Time, CodeId)>,
    /// The part of `used` that is code.
    pub code_memory: u64,
    /// Instances in the order they make way: least important, then least recently used.
    pub victims: BTreeSet<(Importance, u64, InstanceId)>,
    /// What the victims of each level hold, so that a hopeless claim need not visit them.
    pub held: BTreeMap<Importance, Amount>,
    /// What instances with only their teardown left hold. They are waited for instead of killed.
    pub leaving: Amount,
    /// Those that may have others killed for them.
    pub line: Line,
    /// Those that only take room that is free (I3). In one line they would hide the others.
    pub patient_line: Line,
    /// Those that joined a line and have not been looked at.
    pub arrivals: BTreeSet<RecordId>,
    /// Whether anything happened that could let a line move.
    pub changed: bool,
    pub tight: bool,
    /// Instances that may be due `trim-memory`.
    pub untrimmed: Vec<InstanceId>,
    pub last_use: u64,
}

impl Room {
    pub fn new(settings: &Settings, mappings: u64) -> Self {
        let budget = Amount { instances: settings.instance_limit, memory: settings.memory_budget, mappings };
        Self { budget, system_mappings: mappings, ..Self::default() }
    }

    fn load_code(&mut self, footprint: &Footprint) -> &mut Code {
        self.codes.entry(footprint.code).or_insert_with(|| {
            self.used.memory += footprint.code_size;
            self.code_memory += footprint.code_size;
            self.idle_codes.insert((Time::ZERO, footprint.code));
            Code { size: footprint.code_size, users: 0, last_used: Time::ZERO, installed: true }
        })
    }

    pub fn install_code(&mut self, footprint: &Footprint) {
        self.load_code(footprint).installed = true;
        self.changed = true;
    }

    pub fn retire_code(&mut self, id: CodeId) {
        match self.codes.get_mut(&id) {
            Some(code) if code.users > 0 => code.installed = false,
            _ => self.forget_code(id),
        }
    }

    pub fn forget_code(&mut self, id: CodeId) {
        let Some(code) = self.codes.remove(&id) else { return };
        self.idle_codes.remove(&(code.last_used, id));
        self.used.memory -= code.size;
        self.code_memory -= code.size;
        self.changed = true;
    }

    pub fn occupy<B>(&mut self, id: InstanceId, instance: &Instance<B>) {
        let code = self.load_code(&instance.spec.footprint);
        code.users += 1;
        let idle = (code.last_used, instance.spec.footprint.code);
        self.idle_codes.remove(&idle);
        self.count(id, instance);
        self.untrimmed.push(id);
    }

    pub fn vacate<B>(&mut self, id: InstanceId, instance: &Instance<B>, now: Time) {
        self.discount(id, instance);
        self.changed = true;
        let code_id = instance.spec.footprint.code;
        let code = self.codes.get_mut(&code_id).expect("code in use is not forgotten");
        code.users -= 1;
        code.last_used = now;
        match (code.users, code.installed) {
            (0, true) => drop(self.idle_codes.insert((now, code_id))),
            (0, false) => self.forget_code(code_id),
            _ => {}
        }
    }

    /// The one way to change an instance's memory, importance, last use or `leaving`.
    pub fn rerank<B>(
        &mut self,
        id: InstanceId,
        instance: &mut Instance<B>,
        change: impl FnOnce(&mut Instance<B>),
    ) {
        self.discount(id, instance);
        change(instance);
        self.count(id, instance);
    }

    fn count<B>(&mut self, id: InstanceId, instance: &Instance<B>) {
        self.account(instance, Amount::add);
        if !instance.leaving {
            self.victims.insert((instance.importance, instance.used, id));
        }
    }

    fn discount<B>(&mut self, id: InstanceId, instance: &Instance<B>) {
        self.account(instance, Amount::sub);
        self.victims.remove(&(instance.importance, instance.used, id));
    }

    fn account<B>(&mut self, instance: &Instance<B>, by: impl Fn(Amount, Amount) -> Amount) {
        let part = if instance.leaving {
            &mut self.leaving
        } else {
            self.held.entry(instance.importance).or_default()
        };
        *part = by(*part, Amount::of(instance));
        self.used = by(self.used, Amount::of(instance));
    }

    pub fn join_line(&mut self, level: Importance, place: u64, id: RecordId, patient: bool) {
        let line = if patient { &mut self.patient_line } else { &mut self.line };
        line.insert((Reverse(level), place), id);
        self.arrivals.insert(id);
    }

    pub fn leave_line(&mut self, level: Importance, place: u64) {
        for line in [&mut self.line, &mut self.patient_line] {
            line.remove(&(Reverse(level), place));
        }
    }

    pub fn move_in_line(&mut self, from: Importance, to: Importance, place: u64) {
        for line in [&mut self.line, &mut self.patient_line] {
            if let Some(id) = line.remove(&(Reverse(from), place)) {
                line.insert((Reverse(to), place), id);
            }
        }
        self.changed = true;
    }

    /// What is missing for `need`. A budget that it does not draw on is not its concern.
    pub fn shortfall(&self, need: Amount) -> Amount {
        (self.used + need - self.budget).combine(need, |short, needed| if needed == 0 { 0 } else { short })
    }

    /// Whether the service would fit if nothing else ran.
    pub fn could_hold(&self, footprint: &Footprint) -> bool {
        footprint.memory.saturating_add(footprint.code_size) <= self.budget.memory
            && footprint.mappings <= self.system_mappings
    }

    pub fn is_above(&self, percent: u64) -> bool {
        let above = |used: u64, budget: u64| {
            u64::from(u128::from(used) * 100 >= u128::from(budget) * u128::from(percent))
        };
        !self.used.combine(self.budget, above).is_nothing()
    }
}
