//! Fetches pages from the configured `server`, and keeps them in the key-value store.
//!
//! Call it with a path, such as `/motd.txt`. It needs an `http` grant for a page that it does not have yet.

mod http;

use bindery_guest::{Binder, Failure, Intent, Parcel, Service, service};

use crate::wasi::{
    config::store as config,
    keyvalue::store,
    logging::logging::{Level, log},
};

wit_bindgen::generate!({ path: "../../wit/standard", world: "standard", generate_all });

#[derive(Default)]
struct Fetcher;

impl Service for Fetcher {
    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(Binder::publish(|_code, request| page(request.text()?).map(Parcel::new)))
    }
}

fn page(path: &str) -> Result<Vec<u8>, Failure> {
    let server = config::get("server")?.ok_or("no `server` is configured")?;
    let cache = store::open(&server)?;
    if let Some(page) = cache.get(path)? {
        log(Level::Info, "cache", &format!("had {path}"));
        return Ok(page);
    }
    let page = http::get(&server, path)?;
    // A full cache is no reason to withhold the page.
    match cache.set(path, &page) {
        Ok(()) => log(Level::Info, "cache", &format!("stored {path}")),
        Err(error) => log(Level::Warn, "cache", &format!("cannot store {path}: {error}")),
    }
    Ok(page)
}

service!(Fetcher);
