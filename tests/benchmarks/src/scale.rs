//! The cost of requests in a full host, against the same in a nearly empty one.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bindery::{Host, Settings};

use crate::{
    measure::race,
    report::{Target, compare},
    stage::{self, PROVIDER, task},
};

const FEW: usize = 50;
const LIVE: usize = 5000;
const RECORDS: usize = 100_000;

/// One started service in each tenant.
struct Crowd {
    host: Host,
    /// The tenants that get the requests. As many in each crowd, so that only the host's size differs.
    active: Vec<Host>,
    records: usize,
}

#[derive(Clone, Copy)]
enum Request {
    Start,
    Bind,
    Call,
}

pub fn run() -> Result<()> {
    let few = Crowd::new(FEW, FEW)?;
    for (size, records) in [("5,000 live services", LIVE), ("100,000 records, 5,000 live", RECORDS)] {
        let many = Crowd::new(records, LIVE)?;
        for (work, request) in
            [("start", Request::Start), ("bind and unbind", Request::Bind), ("call", Request::Call)]
        {
            let [full, empty] =
                race([&mut |count| many.ask(request, count), &mut |count| few.ask(request, count)])?;
            compare(&format!("{work} with {size}"), full, ("with 50", empty), Target::Within(1.5));
        }
        if records > LIVE {
            with_reclaim(&many)?;
        }
    }
    Ok(())
}

/// Each start goes to the record that has waited longest, and so reclaims an instance and creates one.
fn with_reclaim(many: &Crowd) -> Result<()> {
    let few = Crowd::new(2 * FEW, FEW)?;
    let [full, empty] = race([&mut many.revive(), &mut few.revive()])?;
    let work = "start that reclaims an instance, with 100,000 records";
    compare(work, full, ("with 100 records, 50 live", empty), Target::Within(1.5));
    Ok(())
}

impl Crowd {
    /// With more records than `live`, each further start reclaims an instance.
    fn new(records: usize, live: usize) -> Result<Self> {
        let mut settings = Settings::default();
        settings.instance_limit = live as u64;
        let host = stage::host(Host::builder().settings(settings))?;
        task(async move {
            for tenant in 0..records {
                host.tenant(&tenant.to_string())?.start(PROVIDER).await?;
                if tenant % 100 == 0 {
                    host.idle().await;
                }
            }
            // Until the last of the reclaimed has waited out its backoff.
            tokio::time::sleep(Duration::from_secs(2)).await;
            host.idle().await;
            let status = host.status();
            ensure!(
                status.services.len() == records && status.instances == live as u64,
                "{} live",
                status.instances
            );
            let active =
                (records - live..records).step_by(live / FEW).map(|tenant| host.tenant(&tenant.to_string()));
            Ok(Self { active: active.collect::<Result<_, _>>()?, host, records })
        })
    }

    fn revive(&self) -> impl FnMut(u32) -> Result<Duration> {
        let mut tenants = (0..self.records).cycle();
        move |count| {
            let (host, tenants) = (self.host.clone(), Vec::from_iter(tenants.by_ref().take(count as usize)));
            task(async move {
                let began = Instant::now();
                for tenant in tenants {
                    host.tenant(&tenant.to_string())?.start(PROVIDER).await?;
                    host.idle().await;
                }
                Ok(began.elapsed())
            })
        }
    }

    /// The time includes all that follows from the requests.
    fn ask(&self, request: Request, count: u32) -> Result<Duration> {
        let (host, tenants) = (self.host.clone(), self.active.clone());
        task(async move {
            let mut held = Vec::new();
            for tenant in tenants.iter().filter(|_| matches!(request, Request::Call)) {
                let connection = tenant.bind(PROVIDER)?;
                held.push((connection.binder().await?, connection));
            }
            let began = Instant::now();
            for index in (0..FEW).cycle().take(count as usize) {
                match request {
                    Request::Start => drop(tenants[index].start(PROVIDER).await?),
                    Request::Bind => drop(tenants[index].bind(PROVIDER)?.binder().await?),
                    Request::Call => drop(held[index].0.transact(0, &[7; 64][..]).await?),
                }
                if index == FEW - 1 && held.is_empty() {
                    host.idle().await;
                }
            }
            host.idle().await;
            Ok(began.elapsed())
        })
    }
}
