//! `wasi:filesystem`: the private `/data`, and granted folders.
//!
//! wasmtime's own version holds a descriptor for each folder of each instance, and knows neither
//! quota nor revocation.

mod calls;
mod contents;
mod descriptor;
mod handles;
mod listing;
mod metadata;
mod names;
mod streams;

use std::collections::BTreeSet;

use wasmtime::component::{HasSelf, Linker, Resource};
use wasmtime_wasi::p2::{
    FsError, FsResult, IoError,
    bindings::filesystem::{
        preopens,
        types::{self, DirectoryEntry, DirectoryEntryStream, ErrorCode},
    },
};

use self::{descriptor::Descriptor, handles::Handle, listing::Listing};
use crate::{Grant, package::DATA_FOLDER, runtime::Guest};

pub(super) fn add_to_linker(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    preopens::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
    types::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
}

impl preopens::Host for Guest {
    /// Guests ask once. So each requested folder is there from the start, and works while it is granted.
    fn get_directories(&mut self) -> wasmtime::Result<Vec<(Handle, String)>> {
        let service = self.instance.service.clone();
        if service.spec.isolated {
            return Ok(Vec::new());
        }
        let requested = service.manifest.requests.iter().filter_map(|request| match request {
            Grant::Dir { guest, .. } => Some(guest.as_str()),
            _ => None,
        });
        let mut folders = Vec::new();
        for mount in [DATA_FOLDER].into_iter().chain(requested.collect::<BTreeSet<_>>()) {
            let allowance = self.capabilities.allowance.clone();
            let entry =
                self.capabilities.table.push(Descriptor { allowance, mount: mount.into(), open: None })?;
            folders.push((Resource::new_own(entry.rep()), mount.to_owned()));
        }
        Ok(folders)
    }
}

impl types::Host for Guest {
    fn convert_error_code(&mut self, error: FsError) -> wasmtime::Result<ErrorCode> {
        error.downcast()
    }

    fn filesystem_error_code(&mut self, error: Resource<IoError>) -> wasmtime::Result<Option<ErrorCode>> {
        Ok(self.capabilities.table.get(&error)?.downcast_ref().copied())
    }
}

impl types::HostDirectoryEntryStream for Guest {
    async fn read_directory_entry(
        &mut self,
        listing: Resource<DirectoryEntryStream>,
    ) -> FsResult<Option<DirectoryEntry>> {
        let listing = Resource::<Listing>::new_borrow(listing.rep());
        Ok(self.capabilities.table.get_mut(&listing)?.next().await?)
    }

    fn drop(&mut self, listing: Resource<DirectoryEntryStream>) -> wasmtime::Result<()> {
        self.capabilities.table.delete(Resource::<Listing>::new_own(listing.rep()))?;
        Ok(())
    }
}
