//! Compiles, links and checks a package. Nothing here changes the host.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use tokio::sync::Semaphore;
use wasmtime::component::{Component, Linker};

use super::{Host, Shared};
use crate::{
    Error, Guest, Limits, Package, PackageError,
    binder::typed::{Routes, Surface, check_provider},
    limits::Bytes,
    package::Declared,
    runtime::{Cache, Code, Engines, Grants, Installed, Overrides, Service, Unfit, panic_text},
};

pub(super) struct Compiler {
    cache: Option<Cache>,
    /// The compiler uses every core and much memory, so packages take turns.
    turn: Arc<Semaphore>,
}

impl Compiler {
    pub fn new(cache: Option<Cache>) -> Self {
        Self { cache, turn: Arc::new(Semaphore::new(1)) }
    }
}

impl Host {
    /// Runs work that compiles on a thread where it holds up no service.
    pub(super) async fn compile_with<T: Send + 'static>(
        &self,
        package: &Package,
        work: impl FnOnce(&Shared, &Package) -> Result<T, PackageError> + Send + 'static,
    ) -> Result<T, PackageError> {
        let turn = self.shared.compiler.turn.clone().acquire_owned().await;
        let (shared, own) = (self.shared.clone(), package.clone());
        let compiling = self.driver().runtime.spawn_blocking(move || {
            let _turn = turn;
            work(&shared, &own)
        });
        compiling.await.unwrap_or_else(|error| {
            let why =
                error.try_into_panic().map_or_else(|error| error.to_string(), |panic| panic_text(&*panic));
            Err(PackageError::new(
                &package.manifest.file,
                format!("the compiler gave up: {why}"),
                "report this to Bindery",
            ))
        })
    }
}

impl Shared {
    /// Blocks, as does all in this file.
    pub(super) fn prepare(
        &self,
        package: &Package,
        grants: &Grants,
        overrides: &Overrides,
    ) -> Result<Installed, PackageError> {
        let (manifest, driver) = (&package.manifest, &self.driver);
        let limits = manifest.services.iter().map(|declared| declared.limits(manifest, &driver.settings));
        let limits = limits.collect::<Result<Vec<_>, _>>()?;
        let mut codes: HashMap<_, Arc<Code>> = HashMap::new();
        let mut services = BTreeMap::new();
        for (declared, limits) in manifest.services.iter().zip(limits) {
            check_size(package, declared, &limits)?;
            let key = (&declared.component, Engines::stack_size(limits.stack));
            let (code, routes) = match codes.get(&key) {
                Some(code) => (code.clone(), Routes::new(manifest, declared, &code.surface, &driver.offers)?),
                None => {
                    let (linker, component, surface) = self.compile(package, declared, &limits)?;
                    let routes = Routes::new(manifest, declared, &surface, &driver.offers)?;
                    let code = Code::link(linker, &component, surface).map_err(blame(package, declared))?;
                    (Arc::new(code), routes)
                }
            };
            codes.insert(key, code.clone());
            if code.footprint.memory > limits.memory {
                let (needed, limit) =
                    (Bytes(code.footprint.memory), Error::limit("memory", Bytes(limits.memory)));
                let unfit =
                    Unfit::new(format!("it starts with {needed}; {limit}"), "raise `memory` under `limits`");
                return Err(blame(package, declared)(unfit));
            }
            let spec = Arc::new(declared.spec(limits, code.footprint));
            let service = Service {
                spec,
                manifest: manifest.clone(),
                grants: grants.clone(),
                overrides: overrides.clone(),
                code,
                routes,
            };
            services.insert(declared.name.service().to_owned(), Arc::new(service));
        }
        let installed = Installed {
            manifest: manifest.clone(),
            grants: grants.clone(),
            overrides: overrides.clone(),
            services,
        };
        self.check_providers(&installed).map(|()| installed)
    }

    pub(super) fn compile(
        &self,
        package: &Package,
        declared: &Declared,
        limits: &Limits,
    ) -> Result<(Arc<Linker<Guest>>, Component, Surface), PackageError> {
        check_size(package, declared, limits)?;
        let bytes = &package.components[&declared.component];
        let compile = || {
            let linker = self.driver.engines.linker(limits.stack);
            let linker = linker.map_err(|error| Unfit::new(error, "report this to Bindery"))?;
            let component = match &self.compiler.cache {
                Some(cache) => cache.load_or(linker.engine(), bytes, || Code::compile(&linker, bytes))?,
                None => Code::compile(&linker, bytes)?,
            };
            Surface::of(&component).map(|surface| (linker, component, surface))
        };
        compile().map_err(blame(package, declared))
    }

    fn check_providers(&self, new: &Installed) -> Result<(), PackageError> {
        let find = |target: &str| match target.split_once('/')? {
            (package, service) if package == new.manifest.name => new.services.get(service).cloned(),
            _ => self.driver.inspect(|state| state.service(target).cloned()),
        };
        let check =
            |declared: &Declared| check_provider(&new.services[declared.name.service()], declared, find);
        new.manifest.services.iter().try_for_each(check)
    }
}

fn check_size(package: &Package, declared: &Declared, limits: &Limits) -> Result<(), PackageError> {
    if package.components[&declared.component].len() as u64 <= limits.component_size {
        return Ok(());
    }
    let limit = Error::limit("component-size", Bytes(limits.component_size));
    Err(blame(package, declared)(Unfit::new(limit, "build it without debug information, or raise the limit")))
}

fn blame(package: &Package, declared: &Declared) -> impl Fn(Unfit) -> PackageError {
    move |unfit| PackageError::new(&package.manifest.path_of(&declared.component), unfit.cause, unfit.remedy)
}
