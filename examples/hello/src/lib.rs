use bindery_guest::{Binder, Intent, Parcel, Service, service};

#[derive(Default)]
struct Hello;

impl Service for Hello {
    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(Binder::publish(|_code, name| Ok(Parcel::new(format!("Hello, {}!", name.text()?)))))
    }
}

service!(Hello);
