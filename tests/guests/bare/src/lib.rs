//! A service made from the WIT alone, as one in a language without an SDK would be. It leaves out `events`.

use crate::exports::bindery::service::{
    lifecycle::{self, Binder, Intent, StartFlags, StartMode},
    objects::{self, Parcel},
};

wit_bindgen::generate!({
    path: "../../../wit",
    inline: "package test:bare; world bare {
        export bindery:service/lifecycle@0.1.0;
        export bindery:service/objects@0.1.0;
    }",
    world: "test:bare/bare",
    generate_all,
});

const SHOUTER: u64 = 1;

struct Bare;

impl lifecycle::Guest for Bare {
    fn on_create() -> Result<(), String> {
        Ok(())
    }

    fn on_start_command(_: Option<Intent>, _: StartFlags, _: u32) -> StartMode {
        StartMode::Sticky
    }

    fn on_bind(_: Intent) -> Option<Binder> {
        Some(Binder::new(SHOUTER))
    }

    fn on_unbind(_: Intent) -> bool {
        false
    }

    fn on_rebind(_: Intent) {}

    fn on_task_removed() {}

    fn on_destroy() {}
}

impl objects::Guest for Bare {
    fn on_transact(object: u64, _code: u32, request: Parcel) -> Result<Parcel, String> {
        match object {
            SHOUTER => Ok(Parcel { data: request.data.to_ascii_uppercase(), binders: Vec::new() }),
            other => Err(format!("there is no object {other}")),
        }
    }

    fn on_release(_: u64) {}
}

export!(Bare);
