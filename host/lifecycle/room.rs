//! The host's budgets, and who makes way when they run out (I2, I3).

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    mem,
    ops::{Add, Sub},
    time::Duration,
};

use super::{
    Callback, Cause, Effect, Importance, Instance, InstanceId, Manager, RecordId, Report, Time, Timer,
    death::Ending, record::Phase,
};
use crate::Settings;

/// How many waiting records one pass looks at, so that a long line costs no more than a short one.
const LOOK_AHEAD: usize = 16;
/// How far usage must fall below `trim_percent` before the advice is given anew.
const TRIM_HYSTERESIS_PERCENT: u64 = 10;
/// How long the host keeps to fewer mappings after the system refused one.
const MAPPINGS_RETRY: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CodeId(pub u64);

/// What a service takes before it has grown.
#[derive(Clone, Copy, Debug)]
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
    fn memory(memory: u64) -> Self {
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

    fn is_nothing(self) -> bool {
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
    users: usize,
    last_used: Time,
    /// False once its package is gone or upgraded. It is forgotten with its last instance.
    installed: bool,
}

pub(super) struct Room {
    pub budget: Amount,
    system_mappings: u64,
    pub used: Amount,
    pub codes: HashMap<CodeId, Code>,
    /// Instances in the order they make way: least important, then least recently used.
    pub victims: BTreeSet<(Importance, u64, InstanceId)>,
    /// Instances with only their teardown left. They are waited for instead of killed.
    pub leaving: HashSet<InstanceId>,
    /// Records that wait for room: most important, then oldest.
    pub line: BTreeMap<(Reverse<Importance>, u64), RecordId>,
    /// Those that joined the line and have not been looked at.
    arrivals: Vec<RecordId>,
    /// Whether anything happened that could let the line move.
    changed: bool,
    tight: bool,
    /// Instances that may be due `trim-memory`.
    untrimmed: Vec<InstanceId>,
    last_use: u64,
}

impl Room {
    pub fn new(settings: &Settings, mappings: u64) -> Self {
        Self {
            budget: Amount { instances: settings.instance_limit, memory: settings.memory_budget, mappings },
            system_mappings: mappings,
            used: Amount::default(),
            codes: HashMap::new(),
            victims: BTreeSet::new(),
            leaving: HashSet::new(),
            line: BTreeMap::new(),
            arrivals: Vec::new(),
            changed: false,
            tight: false,
            untrimmed: Vec::new(),
            last_use: 0,
        }
    }

    pub fn load_code(&mut self, footprint: &Footprint) -> &mut Code {
        self.codes.entry(footprint.code).or_insert_with(|| {
            self.used.memory += footprint.code_size;
            Code { size: footprint.code_size, users: 0, last_used: Time::ZERO, installed: true }
        })
    }

    pub fn retire_code(&mut self, id: CodeId) {
        match self.codes.get_mut(&id) {
            Some(code) if code.users > 0 => code.installed = false,
            _ => self.forget_code(id),
        }
    }

    pub fn install_code(&mut self, footprint: &Footprint) {
        self.load_code(footprint).installed = true;
    }

    fn forget_code(&mut self, id: CodeId) {
        self.used.memory -= self.codes.remove(&id).map_or(0, |code| code.size);
        self.changed = true;
    }

    pub fn occupy<B>(&mut self, id: InstanceId, instance: &Instance<B>) {
        self.used = self.used + Amount::of(instance);
        self.load_code(&instance.spec.footprint).users += 1;
        self.victims.insert((instance.importance, instance.used, id));
        self.untrimmed.push(id);
    }

    pub fn vacate<B>(&mut self, id: InstanceId, instance: &Instance<B>, now: Time) {
        self.used = self.used - Amount::of(instance);
        self.victims.remove(&(instance.importance, instance.used, id));
        self.leaving.remove(&id);
        self.changed = true;
        let code = self.load_code(&instance.spec.footprint);
        code.users -= 1;
        code.last_used = now;
        if code.users == 0 && !code.installed {
            self.forget_code(instance.spec.footprint.code);
        }
    }

    pub fn join_line(&mut self, level: Importance, place: u64, id: RecordId) {
        self.line.insert((Reverse(level), place), id);
        self.arrivals.push(id);
    }

    pub fn leave_line(&mut self, level: Importance, place: u64) {
        self.line.remove(&(Reverse(level), place));
    }

    pub fn move_in_line(&mut self, from: Importance, to: Importance, place: u64) {
        let id = self.line.remove(&(Reverse(from), place)).expect("the record stands in line");
        self.line.insert((Reverse(to), place), id);
        self.changed = true;
    }

    pub fn restore_mappings(&mut self) {
        self.budget.mappings = self.system_mappings;
        self.changed = true;
    }

    /// What is missing for `need`. A budget that it does not draw on is not its concern.
    fn shortfall(&self, need: Amount) -> Amount {
        (self.used + need - self.budget).combine(need, |short, needed| if needed == 0 { 0 } else { short })
    }

    fn is_above(&self, percent: u64) -> bool {
        let above = |used: u64, budget: u64| {
            u64::from(u128::from(used) * 100 >= u128::from(budget) * u128::from(percent))
        };
        !self.used.combine(self.budget, above).is_nothing()
    }
}

/// Who asks for room, and so what may be freed for it.
struct Claim {
    need: Amount,
    code: CodeId,
    /// The highest level that may be killed. `Empty` frees only code.
    up_to: Importance,
    /// The instance that is growing. It cannot wait for others to leave, as a creation can.
    grower: Option<InstanceId>,
}

impl<B: Clone> Manager<B> {
    /// The instance's memories and tables are to take `total` bytes. Answers whether they may.
    pub fn grow(&mut self, id: InstanceId, total: u64) -> bool {
        let Some(instance) = self.instances.get(&id) else { return false };
        let need = Amount::memory(total.saturating_sub(instance.memory));
        let claim =
            Claim { need, code: instance.spec.footprint.code, up_to: instance.importance, grower: Some(id) };
        if !self.make_room(&claim) || !self.instances.contains_key(&id) {
            return false;
        }
        self.instance(id).memory += need.memory;
        self.room.used = self.room.used + need;
        true
    }

    /// The system refused to map the instance before it ran. That is a limit, not its fault.
    pub fn out_of_mappings(&mut self, id: InstanceId) {
        let Some(instance) = self.instances.get(&id) else { return };
        self.room.budget.mappings = self.room.used.mappings - instance.spec.footprint.mappings;
        self.timers.set(self.now.saturating_add(MAPPINGS_RETRY), Timer::RestoreMappings);
        self.end_instance(id, Ending::Replaced);
    }

    /// Notes a use of the instance, for the order of reclaim.
    pub fn mark_used(&mut self, id: InstanceId) {
        let Some(instance) = self.instances.get_mut(&id) else { return };
        self.room.last_use += 1;
        if self.room.victims.remove(&(instance.importance, instance.used, id)) {
            self.room.victims.insert((instance.importance, self.room.last_use, id));
        }
        instance.used = self.room.last_use;
    }

    pub(super) fn set_instance_importance(&mut self, id: InstanceId, level: Importance) {
        let instance = self.instances.get_mut(&id).expect("the caller holds the instance");
        let before = mem::replace(&mut instance.importance, level);
        if before != level && self.room.victims.remove(&(before, instance.used, id)) {
            self.room.victims.insert((level, instance.used, id));
            self.room.untrimmed.push(id);
            self.room.changed = true;
        }
    }

    pub(super) fn note_if_leaving(&mut self, id: InstanceId) {
        let Some(instance) = self.instances.get(&id) else { return };
        if instance.record.is_none() && instance.commands == 0 {
            self.room.victims.remove(&(instance.importance, instance.used, id));
            self.room.leaving.insert(id);
        }
    }

    fn claim(&self, id: RecordId) -> Claim {
        let record = &self.records[&id];
        let footprint = record.spec.footprint;
        let code = if self.room.codes.contains_key(&footprint.code) { 0 } else { footprint.code_size };
        let memory = record.reclaimed.unwrap_or(0).max(footprint.memory) + code;
        Claim {
            need: Amount { instances: 1, memory, mappings: footprint.mappings },
            code: footprint.code,
            up_to: if record.reclaimed.is_some() { Importance::Empty } else { record.importance },
            grower: None,
        }
    }

    pub(super) fn has_room_for(&self, id: RecordId) -> bool {
        // Room that has just come free belongs to those already in line.
        let line_may_move = self.room.changed && !self.room.line.is_empty();
        !line_may_move && self.room.shortfall(self.claim(id).need).is_nothing()
    }

    /// Frees what the claim allows, if that would be enough. Answers whether there is room now.
    fn make_room(&mut self, claim: &Claim) -> bool {
        let mut short = self.room.shortfall(claim.need);
        if short.is_nothing() {
            return true;
        }
        if claim.grower.is_none() {
            short = self.room.leaving.iter().fold(short, |short, id| short - Amount::of(&self.instances[id]));
        }
        let mut unload = Vec::new();
        if short.memory > 0 {
            let idle = self.room.codes.iter().filter(|(id, code)| code.users == 0 && **id != claim.code);
            let idle: BTreeSet<_> = idle.map(|(id, code)| (code.last_used, *id, code.size)).collect();
            for (_, code, size) in idle {
                if short.memory > 0 {
                    short = short - Amount::memory(size);
                    unload.push(code);
                }
            }
        }
        let mut kill = Vec::new();
        let mut users_killed = HashMap::new();
        for &(level, _, id) in &self.room.victims {
            if short.is_nothing() || level > claim.up_to {
                break;
            }
            if Some(id) == claim.grower {
                continue;
            }
            let instance = &self.instances[&id];
            short = short - Amount::of(instance);
            kill.push(id);
            let code = instance.spec.footprint.code;
            let killed = users_killed.entry(code).or_insert(0);
            *killed += 1;
            if short.memory > 0 && code != claim.code && *killed == self.room.codes[&code].users {
                short = short - Amount::memory(instance.spec.footprint.code_size);
                unload.push(code);
            }
        }
        if !short.is_nothing() {
            return false;
        }
        for id in kill {
            self.died(id, Cause::Reclaimed, Duration::ZERO);
        }
        for code in unload {
            if self.room.codes.get(&code).is_some_and(|code| code.users == 0) {
                self.room.forget_code(code);
                self.effects.push_back(Effect::Unload(code));
            }
        }
        self.room.shortfall(claim.need).is_nothing()
    }

    /// Tries the head of the line if room may have come free, then the newcomers.
    pub(super) fn admit_one_waiting(&mut self) -> bool {
        if self.shutdown.is_some() {
            self.room.arrivals.clear();
            return false;
        }
        if mem::take(&mut self.room.changed) {
            let head: Vec<_> = self.room.line.values().take(LOOK_AHEAD).copied().collect();
            if head.into_iter().any(|id| self.try_admit(id)) {
                self.room.changed = true;
                return true;
            }
        }
        let Some(id) = self.room.arrivals.pop() else { return self.room.changed };
        self.try_admit(id);
        if let Some(record) =
            self.records.get(&id).filter(|it| matches!(it.phase, Phase::WaitingForRoom { .. }))
        {
            let key = record.key.clone();
            self.report(&key, Report::WaitingForRoom);
        }
        true
    }

    fn try_admit(&mut self, id: RecordId) -> bool {
        let waiting = |manager: &Self| match manager.records.get(&id)?.phase {
            Phase::WaitingForRoom { foreground, .. } => Some(foreground),
            _ => None,
        };
        if waiting(self).is_none() || !self.make_room(&self.claim(id)) {
            return false;
        }
        // Its only client may have been among those that made way.
        if let Some(foreground) = waiting(self) {
            self.create(id, foreground);
        }
        true
    }

    pub(super) fn advise_trimming(&mut self) {
        let percent = u64::from(self.settings.trim_percent);
        let margin = if self.room.tight { TRIM_HYSTERESIS_PERCENT } else { 0 };
        let tight = self.room.is_above(percent.saturating_sub(margin));
        let mut candidates = mem::take(&mut self.room.untrimmed);
        if mem::replace(&mut self.room.tight, tight) != tight {
            self.instances.values_mut().for_each(|instance| instance.trimmed = false);
            candidates = self.room.victims.iter().map(|(_, _, id)| *id).collect();
        }
        for id in candidates.into_iter().filter(|_| tight) {
            let Some(instance) = self.instances.get_mut(&id) else { continue };
            let is_queued =
                || instance.queue.iter().any(|turn| matches!(turn.callback, Callback::TrimMemory));
            if instance.importance < Importance::Visible && !instance.trimmed && !is_queued() {
                instance.trimmed = true;
                self.enqueue_unasked(id, Callback::TrimMemory);
            }
        }
    }
}
