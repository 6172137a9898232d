//! The floor: the same component on wasmtime alone, with epochs, async calls and a mutex for its store.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use tokio::sync::Mutex;
use wasmtime::{
    Config, Engine, Store,
    component::{Component, ComponentType, Lift, Linker, Lower, Resource, TypedFunc, Val},
};

use crate::stage::task;

#[derive(ComponentType, Lift, Lower)]
#[component(record)]
struct Parcel {
    data: Vec<u8>,
    binders: Vec<Resource<()>>,
}

type OnTransact = TypedFunc<(u64, u32, Parcel), (Result<Parcel, String>,)>;

/// An echo needs no import but the one that publishes its object.
#[derive(Default)]
struct Guest {
    published: u64,
}

#[derive(Clone)]
pub struct Bare {
    store: Arc<Mutex<Store<Guest>>>,
    on_transact: OnTransact,
    object: u64,
}

impl Bare {
    pub fn new() -> Result<Self> {
        let engine = Engine::new(Config::new().epoch_interruption(true))?;
        let component = Component::from_file(&engine, bindery_fixtures::package("speed").join("speed.wasm"))?;
        let mut linker = Linker::<Guest>::new(&engine);
        linker.allow_shadowing(true).define_unknown_imports_as_traps(&component)?;
        linker.instance("bindery:service/binders@0.1.0")?.func_wrap(
            "[constructor]binder",
            |mut store, (object,)| {
                store.data_mut().published = object;
                Ok((Resource::<()>::new_own(0),))
            },
        )?;
        task(async move {
            let mut store = Store::new(&engine, Guest::default());
            store.set_epoch_deadline(1);
            let instance = linker.instantiate_async(&mut store, &component).await?;
            let mut export = |interface: &str, name: &str| {
                let interface =
                    component.get_export_index(None, format!("bindery:service/{interface}@0.1.0"));
                let index = component.get_export_index(interface.as_ref(), name);
                index.and_then(|index| instance.get_func(&mut store, index)).context("an export is missing")
            };
            let (on_create, on_bind) = (export("lifecycle", "on-create")?, export("lifecycle", "on-bind")?);
            let on_transact = export("objects", "on-transact")?.typed(&store)?;
            let intent = on_bind.ty(&store).params().next().map(|(_, ty)| ty).context("no intent")?;
            let intent = Val::from_wave(&intent, r#"{target: "", categories: [], extras: []}"#)?;
            on_create.call_async(&mut store, &[], &mut [Val::Bool(false)]).await?;
            on_bind.call_async(&mut store, &[intent], &mut [Val::Bool(false)]).await?;
            Ok(Self { object: store.data().published, store: Arc::new(Mutex::new(store)), on_transact })
        })
    }

    pub fn echo(&self, size: usize, count: u32) -> Result<Duration> {
        let (Self { store, on_transact, object }, data) = (self.clone(), vec![7; size]);
        task(async move {
            let began = Instant::now();
            for _ in 0..count {
                let mut store = store.lock().await;
                store.set_epoch_deadline(1);
                let request = Parcel { data: data.clone(), binders: Vec::new() };
                let (reply,) = on_transact.call_async(&mut *store, (object, 0, request)).await?;
                ensure!(reply.map_err(|failure| anyhow!(failure))?.data.len() == size);
            }
            Ok(began.elapsed())
        })
    }
}
