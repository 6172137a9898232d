//! The operator's word on what an installed package may do.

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
    if manifest.asks_for(grant) {
        return Ok(());
    }
    Err(Error::Invalid(format!("`{}` does not request {}", manifest.name, quoted(&grant.to_string()))))
}

impl Host {
    /// Grants something that the package's manifest requests.
    pub async fn grant(&self, package: &str, grant: Grant) -> Result<()> {
        let grant = grant.settled()?;
        if let Grant::Dir { guest, host: None, .. } = &grant {
            return Err(Error::Invalid(format!("name the folder to grant, as in `dir:{guest}=FOLDER`")));
        }
        let (host, name) = (self.clone(), package.to_owned());
        self.to_the_end(async move { host.grant_now(&name, &grant).await }).await?
    }

    async fn grant_now(&self, name: &str, grant: &Grant) -> Result<()> {
        let driver = self.driver();
        let granted = driver.attempt(|state| {
            state.change_grants(name, |manifest, grants| {
                check_requested(manifest, grant)?;
                let before = grants.clone();
                grant.clone().add_to(grants);
                Ok((!before.contains(grant)).then(|| &before - grants))
            })
        });
        let (displaced, stored) = granted.await?;
        if let (Some(displaced), Err(_)) = (displaced, &stored) {
            drop(driver.with(|state| {
                state.change_grants(name, |manifest, grants| {
                    if grants.remove(grant) {
                        grants.extend(displaced.iter().filter(|it| manifest.asks_for(it)).cloned());
                    }
                    Ok(())
                })
            }));
        }
        driver.enforce_grants();
        stored
    }

    /// Takes a grant back, also from instances that are running. Answers whether the package had it.
    pub async fn revoke(&self, package: &str, grant: &Grant) -> Result<bool> {
        let driver = self.driver();
        let revoked = driver.commit(|state| state.change_grants(package, |_, it| Ok(grant.remove_from(it))));
        driver.enforce_grants();
        revoked.await
    }

    /// Sets what the package's services read for this key through `wasi:config`, from their next read on.
    /// `None` goes back to the manifest's default. The value outlasts upgrades.
    pub async fn set_config(&self, package: &str, key: &str, value: Option<&str>) -> Result<()> {
        value.map_or(Ok(()), |value| check_config(key, value))?;
        let (host, name, key, value) =
            (self.clone(), package.to_owned(), key.to_owned(), value.map(Into::into));
        self.to_the_end(async move { host.set_config_now(&name, &key, value).await }).await?
    }

    async fn set_config_now(&self, name: &str, key: &str, value: Option<String>) -> Result<()> {
        let driver = self.driver();
        let (before, stored) = driver.attempt(|state| state.set_config(name, key, value.clone())).await?;
        if stored.is_err() {
            driver.with(|state| {
                if state.package(name).is_ok_and(|it| it.overrides.read().get(key) == value.as_ref()) {
                    drop(state.set_config(name, key, before));
                }
            });
        }
        stored
    }

    /// Switches `package/service` on or off, whatever its manifest says. Off brings it down.
    pub async fn set_enabled(&self, service: &str, enabled: bool) -> Result<()> {
        self.driver().commit(|state| state.manager.set_enabled(service, enabled)).await
    }
}
