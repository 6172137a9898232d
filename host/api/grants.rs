//! The operator's word on what an installed package may do.

use std::collections::BTreeSet;

use super::Host;
use crate::{Error, Grant, Result, limits::Bytes, package::Manifest, text::quoted};

const CONFIG_KEY_BYTES: usize = 256;
const CONFIG_VALUE_BYTES: u64 = 64 << 10;

fn check_config(key: &str, value: &str) -> Result<()> {
    if !(1..=CONFIG_KEY_BYTES).contains(&key.len()) || key.contains(char::is_control) {
        let rule = format!("it takes 1 to {CONFIG_KEY_BYTES} bytes, and no control characters");
        return Err(Error::Invalid(format!("{} is not a config key: {rule}", quoted(key))));
    }
    if value.len() as u64 > CONFIG_VALUE_BYTES {
        return Err(Error::limit("config-value", Bytes(CONFIG_VALUE_BYTES)));
    }
    Ok(())
}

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

    /// Sets what the package's services read for this key through `wasi:config`, from their next read on.
    /// `None` goes back to the manifest's default. The value outlasts upgrades.
    pub async fn set_config(&self, package: &str, key: &str, value: Option<&str>) -> Result<()> {
        value.map_or(Ok(()), |value| check_config(key, value))?;
        let overrides =
            self.driver().inspect(|state| state.package(package).map(|it| it.overrides.clone()))?;
        match value {
            Some(value) => overrides.write().insert(key.into(), value.into()),
            None => overrides.write().remove(key),
        };
        Ok(())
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
        self.driver().enforce_grants();
        answer
    }
}
