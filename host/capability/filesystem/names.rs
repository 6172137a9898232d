//! Opening, making, moving and removing names in a folder. cap-std keeps each path inside it.

use std::{
    fs::File,
    io,
    path::{Component, Path},
    sync::Arc,
};

use cap_primitives::fs::{
    self, DirOptions, FollowSymlinks, Metadata, MetadataExt, OpenOptions, OpenOptionsExt,
};
use rustix::fs::OFlags;
use wasmtime_wasi::p2::bindings::filesystem::types::{DescriptorFlags, ErrorCode, OpenFlags};

use super::descriptor::{Access, Descriptor, Outcome, Place};
use crate::capability::storage::{NAME_BYTES, Root, inode};

/// The most that a name takes in its folder's own blocks, which some systems never give back.
const ENTRY_BYTES: u64 = 512;

impl Place<'_, '_> {
    pub fn stat(&self, path: &Path, follow: FollowSymlinks) -> Outcome<Metadata> {
        Ok(fs::stat(&self.file, path, follow)?)
    }

    /// Answers also whether it is a folder.
    pub fn open(
        &mut self,
        path: &Path,
        follow: FollowSymlinks,
        how: OpenFlags,
        flags: DescriptorFlags,
    ) -> Outcome<(Arc<File>, bool)> {
        let creates = match fs::stat(&self.file, path, follow) {
            // Opening a pipe waits for its other end, and opening a device can set it going.
            Ok(found) if is_special(&found) => return Err(ErrorCode::Unsupported),
            Ok(_) => false,
            Err(error) if error.kind() == io::ErrorKind::NotFound => how.contains(OpenFlags::CREATE),
            Err(error) => return Err(error.into()),
        };
        self.make_room(if creates { NAME_BYTES } else { 0 })?;
        let writes =
            flags.contains(DescriptorFlags::WRITE) || how.intersects(OpenFlags::CREATE | OpenFlags::TRUNCATE);
        let mut options = OpenOptions::new();
        options.read(flags.contains(DescriptorFlags::READ) || !writes).write(writes);
        options.create(creates).create_new(how.contains(OpenFlags::CREATE | OpenFlags::EXCLUSIVE));
        options.custom_flags(system_flags(how, flags).bits().cast_signed());
        options._cap_fs_ext_follow(follow);
        let file = Arc::new(fs::open(&self.file, path, &options)?);
        self.disk.grew(Some(&self.root), if creates { NAME_BYTES } else { 0 });

        let opened = Metadata::from_file(&file)?;
        if is_special(&opened) {
            return Err(ErrorCode::Unsupported);
        }
        if how.contains(OpenFlags::DIRECTORY) && !opened.is_dir() {
            return Err(ErrorCode::NotDirectory);
        }
        if how.contains(OpenFlags::TRUNCATE) {
            Place { disk: self.disk, file: file.clone(), root: self.root.clone() }.set_size(0)?;
        }
        Ok((file, opened.is_dir()))
    }

    pub fn create_folder(&mut self, path: &Path) -> Outcome<()> {
        self.add_name(path, |folder| fs::create_dir(folder, path, &DirOptions::new()))
    }

    pub fn symlink(&mut self, target: &Path, path: &Path) -> Outcome<()> {
        // No guest could follow such a link out, but the operator's own programs would.
        if !target.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
            return Err(ErrorCode::NotPermitted);
        }
        self.add_name(path, |folder| fs::symlink(target, folder, path))
    }

    pub fn link(&mut self, source: &Descriptor, from: &Path, to: &Path) -> Outcome<()> {
        let source = self.beside(source)?;
        self.add_name(to, |folder| fs::hard_link(&source, from, folder, to))
    }

    pub fn rename(&mut self, source: &Descriptor, from: &Path, to: &Path) -> Outcome<()> {
        let source = self.beside(source)?;
        let moved = fs::stat(&source, from, FollowSymlinks::No)?;
        let replaced = self.stat(to, FollowSymlinks::No).ok();
        if replaced.is_none() && self.root == Root::Data {
            // This only makes the next count come sooner. A full disk is no reason to refuse.
            self.disk.grew(Some(&self.root), ENTRY_BYTES);
        }
        fs::rename(&source, from, &self.file, to)?;
        if let Some(replaced) = replaced.filter(|replaced| inode(replaced) != inode(&moved)) {
            self.removed(&replaced);
        }
        Ok(())
    }

    pub fn remove(&mut self, path: &Path, remove: fn(&File, &Path) -> io::Result<()>) -> Outcome<()> {
        let before = self.stat(path, FollowSymlinks::No)?;
        remove(&self.file, path)?;
        self.removed(&before);
        Ok(())
    }

    /// Another descriptor under the same folder. A link across would outlast a revocation.
    fn beside(&self, other: &Descriptor) -> Outcome<Arc<File>> {
        let (root, file) = other.reach(Access::Write, self.disk)?;
        if root == self.root { Ok(file) } else { Err(ErrorCode::CrossDevice) }
    }

    fn add_name(&mut self, path: &Path, add: impl FnOnce(&File) -> io::Result<()>) -> Outcome<()> {
        // Callers that make sure of a folder expect this answer even when the disk is full.
        if self.stat(path, FollowSymlinks::No).is_ok() {
            return Err(ErrorCode::Exist);
        }
        self.make_room(NAME_BYTES)?;
        add(&self.file)?;
        self.disk.grew(Some(&self.root), NAME_BYTES);
        Ok(())
    }

    fn removed(&mut self, before: &Metadata) {
        // What is held back is settled by the next count, which only `/data` gets in full.
        let held_back = if self.root == Root::Data { ENTRY_BYTES } else { 0 };
        self.disk.shrank(Some(&self.root), NAME_BYTES - held_back);
        if before.is_file() && before.nlink() == 1 {
            self.disk.shrank(Some(&self.root), before.len());
            self.disk.count_orphans();
        }
    }
}

fn is_special(metadata: &Metadata) -> bool {
    !(metadata.is_file() || metadata.is_dir() || metadata.is_symlink())
}

fn system_flags(how: OpenFlags, flags: DescriptorFlags) -> OFlags {
    let syncs = DescriptorFlags::FILE_INTEGRITY_SYNC | DescriptorFlags::DATA_INTEGRITY_SYNC;
    // These two are for a pipe or a terminal that takes the file's place after the check.
    let mut system = OFlags::NONBLOCK | OFlags::NOCTTY;
    system.set(OFlags::SYNC, flags.intersects(syncs));
    system.set(OFlags::DIRECTORY, how.contains(OpenFlags::DIRECTORY));
    system
}
