//! The runtime and the host on which everything is measured: as shipped, with all limits on.

use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use bindery::{Binder, Connection, Host, HostBuilder, Package, Value};
use tokio::runtime::{Builder, Runtime};

pub const PROVIDER: &str = "speed/provider";
pub const CLIENT: &str = "speed/client";

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_multi_thread().worker_threads(2).enable_all().build().expect("threads can be made")
});

/// Runs work as a task, where an application's calls usually come from.
pub fn task<T: Send + 'static>(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    RUNTIME.block_on(RUNTIME.spawn(work))?
}

pub fn package() -> Result<Package> {
    Ok(Package::open(bindery_fixtures::package("speed"))?)
}

pub fn host(builder: HostBuilder) -> Result<Host> {
    let package = package()?;
    task(async move {
        let host = builder.build().await?;
        host.install(&package, []).await?;
        Ok(host)
    })
}

pub fn connect(host: &Host, service: &str) -> Result<(Connection, Binder)> {
    let connection = host.bind(service)?;
    task(async move { Ok(connection.binder().await.map(|binder| (connection, binder))?) })
}

/// The application calls a service.
pub fn echo(binder: &Binder, size: usize, count: u32) -> Result<Duration> {
    let (binder, data) = (binder.clone(), vec![7; size]);
    task(async move {
        let began = Instant::now();
        for _ in 0..count {
            ensure!(binder.transact(0, &data[..]).await?.data.len() == size);
        }
        Ok(began.elapsed())
    })
}

/// A client and its provider, in a tenant of their own.
pub struct Pair {
    pub client: Binder,
    pub provider: Binder,
    _connections: [Connection; 2],
}

impl Pair {
    pub fn new(host: &Host, tenant: &str) -> Result<Self> {
        let host = host.tenant(tenant)?;
        let ((to_client, client), (to_provider, provider)) =
            (connect(&host, CLIENT)?, connect(&host, PROVIDER)?);
        Ok(Self { client, provider, _connections: [to_client, to_provider] })
    }

    pub fn repeat(&self, way: &str, size: u32, count: u32) -> impl Future<Output = Result<Duration>> + use<> {
        let (client, arguments) =
            (self.client.clone(), (self.provider.clone(), Value::Enum(way.into()), size, count));
        async move {
            let began = Instant::now();
            client.call("repeat", arguments).await?;
            Ok(began.elapsed())
        }
    }
}
