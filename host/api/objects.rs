//! The application's own objects, and the registry.

use super::Host;
use crate::{Binder, Caller, Parcel, Result};

impl Host {
    /// Makes an object that guests can call once they are handed its binder.
    ///
    /// The handler gets the caller, the code and the request. Calls may overlap; one-way calls come in
    /// order. A panic fails that call alone. The handler is dropped with the last handle.
    ///
    /// Any error reaches the caller as [`Error::Failed`](crate::Error::Failed), since the other cases
    /// would seem to be about this object.
    pub fn publish<F>(&self, handler: impl Fn(Caller, u32, Parcel) -> F + Send + Sync + 'static) -> Binder
    where
        F: Future<Output = Result<Parcel>> + Send + 'static,
    {
        let handler = move |caller, code, request| Box::pin(handler(caller, code, request)) as _;
        Binder::publish(self.driver(), &self.caller, Box::new(handler))
    }

    /// Puts an object into this tenant's registry, where any service that is not isolated can get it.
    pub fn add_service(&self, name: &str, object: &Binder) -> Result<()> {
        self.driver().registry.add(&self.caller, None, name, object.node.clone())
    }

    /// The object that this tenant's registry has under a name.
    pub fn get_service(&self, name: &str) -> Result<Binder> {
        Ok(Binder::received(self.driver().registry.get(&self.caller, name)?, &self.caller))
    }
}
