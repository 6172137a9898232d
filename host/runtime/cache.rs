//! Compiled code on disk, by the hash of its component and of all that bears on the compiler.
//!
//! An entry is wasmtime's own file, followed by [`MARK`] and a checksum. Entries are only ever
//! replaced whole, so one that is mapped into memory never changes.

use std::{
    fs::{DirBuilder, File},
    hash::{DefaultHasher, Hash, Hasher},
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use sha2::{Digest, Sha256};
use wasmtime::{Engine, component::Component};

/// Ends in the format's version.
const MARK: &[u8; 16] = b"bindery-code-v01";
const TRAILER: u64 = (MARK.len() + size_of::<u32>()) as u64;

pub(crate) struct Cache {
    folder: PathBuf,
}

impl Cache {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    /// Blocks. A cache that cannot be read or written costs only time.
    pub fn load_or<E>(
        &self,
        engine: &Engine,
        wasm: &[u8],
        compile: impl FnOnce() -> Result<Component, E>,
    ) -> Result<Component, E> {
        let mut compiler = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut compiler);
        let path = self.folder.join(format!("{:x}-{:016x}.code", Sha256::digest(wasm), compiler.finish()));
        match load(engine, &path) {
            Ok(component) => return Ok(component),
            Err(error) if path.exists() => tracing::warn!("compiling {} again: {error:#}", path.display()),
            Err(_) => {}
        }
        let component = compile()?;
        if let Err(error) = self.store(&component, &path) {
            tracing::warn!("cannot keep compiled code in {}: {error:#}", self.folder.display());
        }
        Ok(component)
    }

    fn store(&self, component: &Component, path: &Path) -> wasmtime::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
        let code = component.serialize()?;
        let mut draft = tempfile::NamedTempFile::new_in(&self.folder)?;
        draft.write_all(&code)?;
        draft.write_all(&trailer(crc32fast::hash(&code)))?;
        draft.persist(path)?;
        Ok(())
    }
}

fn trailer(checksum: u32) -> Vec<u8> {
    [&MARK[..], &checksum.to_le_bytes()].concat()
}

fn load(engine: &Engine, path: &Path) -> wasmtime::Result<Component> {
    wasmtime::ensure!(is_whole(&File::open(path)?)?, "it is damaged, or of another version");
    // SAFETY: only a host writes to this folder, as `HostBuilder::cache` demands, and the checksum
    // shows that these are the bytes that it wrote.
    unsafe { Component::deserialize_file(engine, path) }
}

fn is_whole(file: &File) -> io::Result<bool> {
    let mut code =
        BufReader::with_capacity(256 << 10, file).take(file.metadata()?.len().saturating_sub(TRAILER));
    let mut checksum = crc32fast::Hasher::new();
    while let piece @ [_, ..] = code.fill_buf()? {
        checksum.update(piece);
        let length = piece.len();
        code.consume(length);
    }
    let mut rest = Vec::new();
    code.into_inner().read_to_end(&mut rest)?;
    Ok(rest == trailer(checksum.finalize()))
}
