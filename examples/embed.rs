//! Hello world: an application that installs a plugin and calls it.

use bindery::{Host, Package};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let folder = bindery_fixtures::package("hello"); // Builds examples/hello. Any package's folder will do.
    let host = Host::new().await?;
    host.install(&Package::open(folder)?, []).await?;
    let connection = host.bind("hello/main")?;
    let reply = connection.binder().await?.transact(0, "world").await?;
    println!("{}", reply.text());
    Ok(())
}
