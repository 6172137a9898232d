//! `wasi:filesystem`: the private `/data`, and granted folders.
//!
//! wasmtime's own version holds a descriptor for each folder of each instance, and knows neither
//! quota nor revocation.

mod calls;
mod contents;
mod descriptor;
mod listing;
mod metadata;
mod names;
mod streams;

use std::{collections::BTreeSet, path::PathBuf};

use wasmtime::component::{HasSelf, Linker, Resource};
use wasmtime_wasi::p2::{
    FsError, FsResult, IoError,
    bindings::filesystem::{
        preopens,
        types::{self, DirectoryEntry, DirectoryEntryStream, ErrorCode},
    },
};

use self::{
    contents::CHUNK,
    descriptor::{Descriptor, Outcome},
    listing::Listing,
};
use super::allowance::{Held, Kind};
use crate::{Error, Grant, limits::Bytes, package::DATA_FOLDER, runtime::Guest};

const PATH_BYTES: usize = 4 << 10;

/// The bindings name wasmtime's types. The table holds this module's under the same numbers.
type Handle = Resource<types::Descriptor>;

pub(super) fn add_to_linker(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    preopens::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
    types::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
}

impl Guest {
    fn descriptor(&self, handle: &Handle) -> FsResult<Descriptor> {
        Ok(self.capabilities.table.get(&Resource::<Descriptor>::new_borrow(handle.rep()))?.clone())
    }

    fn folder_and_path(&self, handle: &Handle, path: String) -> FsResult<(Descriptor, PathBuf)> {
        Ok((self.descriptor(handle)?.folder()?, self.file_path(path)?))
    }

    fn file_path(&self, path: String) -> Outcome<PathBuf> {
        if path.len() > PATH_BYTES {
            self.capabilities.allowance.explain(&Error::limit("path-size", Bytes(PATH_BYTES as u64)));
            return Err(ErrorCode::NameTooLong);
        }
        Ok(path.into())
    }

    fn add_to_table<T: 'static>(&mut self, entry: impl Send + 'static) -> FsResult<Resource<T>> {
        Ok(Resource::new_own(self.capabilities.table.push(entry)?.rep()))
    }

    fn take_file(&self) -> Outcome<Held> {
        let allowance = &self.capabilities.allowance;
        // WASI has no code for too many open files.
        allowance
            .take_descriptor(Kind::File)
            .inspect_err(|it| allowance.explain(it))
            .or(Err(ErrorCode::Quota))
    }

    fn take_chunk(&mut self) -> Outcome<Held> {
        self.capabilities.reweigh_if_short(CHUNK as u64);
        let allowance = &self.capabilities.allowance;
        let held = allowance.take_buffer(CHUNK as u64);
        held.inspect_err(|error| allowance.explain(error)).or(Err(ErrorCode::InsufficientMemory))
    }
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
