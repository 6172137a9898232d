//! Installed packages and their services, ready to be instantiated.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use parking_lot::RwLock;

use super::Code;
use crate::{
    Error, Grant, Result,
    binder::typed::Routes,
    lifecycle::{Privileges, ServiceSpec},
    package::Manifest,
};

/// What the operator granted a package. All its versions share this, so a revocation reaches each.
pub(crate) type Grants = Arc<RwLock<BTreeSet<Grant>>>;

/// The operator's config values for a package, which all its versions share too.
pub(crate) type Overrides = Arc<RwLock<BTreeMap<String, String>>>;

pub(crate) struct Installed {
    pub manifest: Arc<Manifest>,
    pub grants: Grants,
    pub overrides: Overrides,
    /// The SHA-256 of each of its components.
    pub components: Vec<String>,
    /// By name within the package.
    pub services: BTreeMap<String, Arc<Service>>,
}

pub(crate) struct Service {
    pub spec: Arc<ServiceSpec>,
    pub manifest: Arc<Manifest>,
    pub grants: Grants,
    pub overrides: Overrides,
    pub code: Arc<Code>,
    pub routes: Routes,
}

impl Installed {
    pub fn specs(&self) -> Vec<Arc<ServiceSpec>> {
        self.services.values().map(|service| service.spec.clone()).collect()
    }

    pub fn privileges(&self) -> Privileges {
        let mut privileges = Privileges::default();
        for grant in self.manifest.requests.intersection(&self.grants.read()) {
            match grant {
                Grant::Permission(name) => drop(privileges.permissions.insert(name.clone())),
                Grant::Foreground => privileges.foreground = true,
                Grant::SingleTenant => privileges.single_tenant = true,
                _ => {}
            }
        }
        privileges
    }
}

impl Service {
    /// The manifest's defaults, under the operator's values.
    pub fn config(&self) -> BTreeMap<String, String> {
        let mut config = self.manifest.config.clone();
        config.extend(self.overrides.read().clone());
        config
    }

    /// For the kinds of grant that must equal their request.
    pub fn require(&self, grant: &Grant) -> Result<()> {
        let (name, package) = (&self.spec.name, &self.manifest.name);
        let needed = || crate::text::quoted(&grant.to_string());
        Err(Error::Denied(if self.spec.isolated {
            format!("`{name}` is isolated and gets no grants")
        } else if !self.manifest.requests.contains(grant) {
            format!("`{package}` needs the grant {}, and its manifest does not request it", needed())
        } else if !self.grants.read().contains(grant) {
            format!("`{package}` needs the grant {}", needed())
        } else {
            return Ok(());
        }))
    }
}
