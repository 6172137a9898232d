//! Engines, each with the host's own imports linked.

use std::{collections::HashMap, io, sync::Arc, time::Duration};

use parking_lot::Mutex;
use wasmtime::{
    Config, Engine, WasmFeatures,
    component::{HasSelf, Linker},
};

use super::{Guest, stacks::Stacks, ticker::Ticker, wit};
use crate::capability;

const SMALLEST_STACK: u64 = 64 << 10;
/// Host calls run on the guest's stack, beyond its limit. Untouched pages cost nothing.
const HOST_STACK: usize = 2 << 20;
/// The limits do not cover these. All but the first come on if any crate of the application asks for wasmtime's defaults.
const REFUSED: WasmFeatures = WasmFeatures::MEMORY64
    .union(WasmFeatures::THREADS)
    .union(WasmFeatures::GC_TYPES)
    .union(WasmFeatures::EXCEPTIONS)
    .union(WasmFeatures::CM_ASYNC);

/// wasmtime sets the stack size for a whole engine, so there is one for each power of two in use.
pub(crate) struct Engines {
    by_stack: Mutex<HashMap<usize, Arc<Linker<Guest>>>>,
    pub(super) ticker: Ticker,
}

impl Engines {
    pub fn new(tick: Duration) -> io::Result<Self> {
        Ok(Self { by_stack: Mutex::default(), ticker: Ticker::start(tick)? })
    }

    pub fn stack_size(limit: u64) -> usize {
        1 << limit.max(SMALLEST_STACK).ilog2()
    }

    pub fn linker(&self, stack_limit: u64) -> wasmtime::Result<Arc<Linker<Guest>>> {
        let stack = Self::stack_size(stack_limit);
        let mut by_stack = self.by_stack.lock();
        if let Some(linker) = by_stack.get(&stack) {
            return Ok(linker.clone());
        }
        let mut config = Config::new();
        config.epoch_interruption(true).wasm_features(REFUSED, false).concurrency_support(false);
        config.max_wasm_stack(stack).async_stack_size(stack + HOST_STACK);
        config.with_host_stack(Arc::new(Stacks::default()));
        let engine = Engine::new(&config)?;
        let mut linker = Linker::new(&engine);
        wit::Service::add_to_linker::<_, HasSelf<_>>(&mut linker, |guest| guest)?;
        capability::add_to_linker(&mut linker)?;
        self.ticker.add(engine);
        Ok(by_stack.entry(stack).or_insert(Arc::new(linker)).clone())
    }
}
