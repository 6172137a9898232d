//! The operator's word on what an installed package may do.

use std::collections::BTreeSet;

use super::Host;
use crate::{Error, Grant, Result, package::Manifest, text::quoted};

pub(super) fn check_requested(manifest: &Manifest, grant: &Grant) -> Result<()> {
    if manifest.requests.iter().any(|request| grant.answers(request)) {
        return Ok(());
    }
    Err(Error::Invalid(format!("`{}` does not request {}", manifest.name, quoted(&grant.to_string()))))
}

impl Host {
    /// Grants something that the package's manifest requests.
    pub async fn grant(&self, package: &str, grant: Grant) -> Result<()> {
        self.change_grants(package, |manifest, grants| {
            check_requested(manifest, &grant)?;
            grant.add_to(grants);
            Ok(())
        })
    }

    /// Takes a grant back, also from instances that are running. Answers whether the package had it.
    pub async fn revoke(&self, package: &str, grant: &Grant) -> Result<bool> {
        self.change_grants(package, |_, grants| Ok(grant.remove_from(grants)))
    }

    /// Switches `package/service` on or off, whatever its manifest says. Off brings it down.
    pub async fn set_enabled(&self, service: &str, enabled: bool) -> Result<()> {
        self.driver().with(|state| state.manager.set_enabled(service, enabled))
    }

    fn change_grants<T>(
        &self,
        name: &str,
        change: impl FnOnce(&Manifest, &mut BTreeSet<Grant>) -> Result<T>,
    ) -> Result<T> {
        let answer = self.driver().with(|state| {
            let package = state.package(name)?.clone();
            let answer = change(&package.manifest, &mut package.grants.write())?;
            state.manager.set_privileges(name, package.privileges());
            Ok(answer)
        });
        self.driver().registry.enforce_grants();
        answer
    }
}
