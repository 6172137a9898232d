//! What a guest can reach outside its sandbox: one module for each thing.

mod output;
#[allow(dead_code, reason = "a host with a home opens and prunes it")]
mod storage;

use std::sync::Arc;

use wasmtime::component::{Linker, ResourceTable};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use self::output::Output;
pub(crate) use self::storage::Storage;
use crate::{
    binder::typed::InterfaceName,
    observe::Stream,
    runtime::{Guest, Instance},
};

pub(crate) struct Capabilities {
    wasi: WasiCtx,
    table: ResourceTable,
}

impl Capabilities {
    pub fn new(instance: &Arc<Instance>) -> Self {
        let mut wasi = WasiCtx::builder();
        wasi.stdout(Output::new(&instance.log, Stream::Output))
            .stderr(Output::new(&instance.log, Stream::Error));
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        let mut table = ResourceTable::new();
        table.set_max_capacity(instance.service.spec.limits.handles as usize);
        Self { wasi: wasi.build(), table }
    }
}

impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        let Capabilities { wasi, table } = &mut self.capabilities;
        WasiCtxView { ctx: wasi, table }
    }
}

pub(crate) fn add_to_linker(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    wasmtime_wasi::p2::add_to_linker_async(linker)
}

pub(crate) fn supplies(interface: &InterfaceName) -> bool {
    let package = interface.bare().split_once('/').map(|(package, _)| package);
    matches!(
        package,
        Some("wasi:cli" | "wasi:clocks" | "wasi:filesystem" | "wasi:io" | "wasi:random" | "wasi:sockets")
    ) && *interface == InterfaceName::new(&format!("{}@0.2.0", interface.bare()))
}
