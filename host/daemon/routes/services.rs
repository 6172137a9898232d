//! Starting, stopping and switching services.

use axum::Json;
use serde_json::json;

use super::{
    Answer, done,
    extract::{Everyone, Input, Path, Tenant},
};
use crate::daemon::wire::{Start, Target};

pub(super) async fn start(Tenant(host): Tenant, Input(start): Input<Start>) -> Answer {
    let host = if start.background { host.background() } else { host };
    Ok(Json(json!({ "service": host.start(start.intent).await? })))
}

pub(super) async fn stop(Tenant(host): Tenant, Input(target): Input<Target>) -> Answer {
    Ok(Json(json!({ "stopped": host.stop(target.intent).await? })))
}

pub(super) async fn kill(Tenant(host): Tenant, Input(target): Input<Target>) -> Answer {
    Ok(Json(json!({ "killed": host.kill(target.intent).await? })))
}

pub(super) async fn retry(Tenant(host): Tenant, Path(letter): Path<u64>) -> Answer {
    host.retry(letter).await?;
    done()
}

pub(super) async fn switch<const ON: bool>(
    Everyone(host): Everyone,
    Path((package, service)): Path<(String, String)>,
) -> Answer {
    host.set_enabled(&format!("{package}/{service}"), ON).await?;
    done()
}
