//! From what a guest passes to what this module works with, within the guest's limits.

use std::path::PathBuf;

use wasmtime::component::Resource;
use wasmtime_wasi::p2::{
    FsResult,
    bindings::filesystem::types::{self, ErrorCode},
};

use super::{
    contents::CHUNK,
    descriptor::{Descriptor, Outcome},
};
use crate::{
    Error,
    capability::allowance::{Held, Kind},
    limits::Bytes,
    runtime::Guest,
};

const PATH_BYTES: usize = 4 << 10;

/// The bindings name wasmtime's types. The table holds this module's under the same numbers.
pub(super) type Handle = Resource<types::Descriptor>;

impl Guest {
    pub(super) fn descriptor(&self, handle: &Handle) -> FsResult<Descriptor> {
        Ok(self.capabilities.table.get(&Resource::<Descriptor>::new_borrow(handle.rep()))?.clone())
    }

    pub(super) fn folder_and_path(&self, handle: &Handle, path: String) -> FsResult<(Descriptor, PathBuf)> {
        Ok((self.descriptor(handle)?.folder()?, self.file_path(path)?))
    }

    pub(super) fn file_path(&self, path: String) -> Outcome<PathBuf> {
        if path.len() > PATH_BYTES {
            self.capabilities.allowance.explain(&Error::limit("path-size", Bytes(PATH_BYTES as u64)));
            return Err(ErrorCode::NameTooLong);
        }
        Ok(path.into())
    }

    pub(super) fn add_to_table<T: 'static>(&mut self, entry: impl Send + 'static) -> FsResult<Resource<T>> {
        Ok(Resource::new_own(self.capabilities.table.push(entry)?.rep()))
    }

    pub(super) fn take_file(&self) -> Outcome<Held> {
        let allowance = &self.capabilities.allowance;
        // WASI has no code for too many open files.
        allowance
            .take_descriptor(Kind::File)
            .inspect_err(|it| allowance.explain(it))
            .or(Err(ErrorCode::Quota))
    }

    pub(super) fn take_chunk(&mut self) -> Outcome<Held> {
        self.capabilities.reweigh_if_short(CHUNK as u64);
        let allowance = &self.capabilities.allowance;
        let held = allowance.take_buffer(CHUNK as u64);
        held.inspect_err(|error| allowance.explain(error)).or(Err(ErrorCode::InsufficientMemory))
    }
}
