//! `wasi:config`: the manifest's `[config]`, under the operator's values.

use wasmtime::Result;

use super::standard::wasi::config::store::{Error, Host};
use crate::runtime::Guest;

impl Host for Guest {
    fn get(&mut self, key: String) -> Result<Result<Option<String>, Error>> {
        let service = &self.instance.service;
        Ok(Ok(service.overrides.read().get(&key).or(service.manifest.config.get(&key)).cloned()))
    }

    fn get_all(&mut self) -> Result<Result<Vec<(String, String)>, Error>> {
        Ok(Ok(self.instance.service.config().into_iter().collect()))
    }
}
