//! Settings at their extremes.

use std::time::Duration;

use bindery::{Host, Settings};

use crate::{
    puppet::{Puppet, deaths, live_stage, settings},
    support::soon,
};

#[tokio::test]
async fn a_setting_with_which_nothing_could_run_is_refused() {
    type Change = fn(&mut Settings);
    let changes: [(&str, Change); 3] = [
        ("call-timeout", |settings| settings.call_timeout = Duration::ZERO),
        ("max-redeliveries", |settings| settings.max_redeliveries = 0),
        ("epoch-tick", |settings| settings.epoch_tick = Duration::ZERO),
    ];
    for (name, change) in changes {
        let error = Host::builder().settings(settings(change)).build().await.unwrap_err();
        assert_eq!(error.to_string(), format!("invalid: the setting {name} must be more than 0"));
    }
}

#[tokio::test]
async fn settings_as_long_as_can_be_written_mean_never() {
    let host = live_stage("", |settings| {
        let never = Duration::MAX;
        (settings.foreground_timeout, settings.call_timeout, settings.teardown_timeout) =
            (never, never, never);
        (settings.restart_delay, settings.max_restart_delay, settings.healthy_after) = (never, never, never);
        (settings.shutdown_timeout, settings.active_for, settings.slot_time) = (never, never, never);
    })
    .await;
    let a = Puppet::bind(&host, "p/a").await;
    assert_eq!(a.ask("start p/c; bind b p/b; wait b; call b (sleep 20; trap)").await, "dead-object");
    assert_eq!(a.ask("sleep 20").await, "ok");
    soon(host.shutdown()).await;
    assert_eq!(deaths(&host), ["p/b trap"]);
}
