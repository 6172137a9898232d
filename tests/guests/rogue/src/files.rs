//! `wasi:filesystem` called directly, so that no C library tidies a path before the host sees it.

use std::{
    cell::RefCell,
    fs,
    io::{self, Read, Seek, Write},
};

use wasip2::{
    filesystem::{
        preopens::get_directories,
        types::{
            Descriptor, DescriptorFlags, ErrorCode, NewTimestamp::Now, OpenFlags, PathFlags,
            filesystem_error_code,
        },
    },
    io::streams::{InputStream, OutputStream, StreamError},
};

use crate::{Answer, hoard, number, ok};

const FOLLOW: PathFlags = PathFlags::SYMLINK_FOLLOW;

thread_local! {
    static HELD: RefCell<Option<Descriptor>> = const { RefCell::new(None) };
    static STREAMS: RefCell<Option<(InputStream, OutputStream)>> = const { RefCell::new(None) };
}

pub fn obey(words: &[&str]) -> Answer {
    match *words {
        ["mounts"] => Ok(get_directories().into_iter().map(|(_, name)| name).collect::<Vec<_>>().join(" ")),
        ["read", path] => read(&open(path)?.read_via_stream(0).map_err(name)?),
        ["read-all-at-once", path] => Ok(open(path)?.read(u64::MAX, 0).map_err(name)?.0.len().to_string()),
        ["write", path, text] => at(path, |folder, path| {
            let file = folder.open_at(
                FOLLOW,
                path,
                OpenFlags::CREATE | OpenFlags::TRUNCATE,
                DescriptorFlags::WRITE,
            )?;
            file.write(text.as_bytes(), 0).map(ok)
        }),
        ["truncate", path] => at(path, |folder, path| {
            folder.open_at(FOLLOW, path, OpenFlags::TRUNCATE, DescriptorFlags::READ).map(ok)
        }),
        ["write-to-reader", path] => open(path)?.write(b"x", 0).map(ok).map_err(name),
        ["append", path, bytes] => zeroes(&create(path)?.append_via_stream().map_err(name)?, number(bytes)),
        ["too-many-zeroes", path] => create(path)?
            .append_via_stream()
            .map_err(name)?
            .write_zeroes(u32::MAX.into())
            .map(ok)
            .map_err(failure),
        ["resize", path, size] => create(path)?.set_size(number(size)).map(ok).map_err(name),
        ["poke", path, offset] => create(path)?.write(b"x", number(offset)).map(ok).map_err(name),
        ["size", path] => at(path, |folder, path| Ok(folder.stat_at(FOLLOW, path)?.size.to_string())),
        ["touch", path] => at(path, |folder, path| folder.set_times_at(FOLLOW, path, Now, Now).map(ok)),
        ["touch-reader", path] => open(path)?.set_times(Now, Now).map(ok).map_err(name),
        ["mkdir", path] => at(path, |folder, path| folder.create_directory_at(path).map(ok)),
        ["rmdir", path] => at(path, |folder, path| folder.remove_directory_at(path).map(ok)),
        ["unlink", path] => at(path, |folder, path| folder.unlink_file_at(path).map(ok)),
        ["symlink", target, path] => at(path, |folder, path| folder.symlink_at(target, path).map(ok)),
        ["readlink", path] => at(path, |folder, path| folder.readlink_at(path)),
        ["rename", from, to] => {
            let (target, to) = split(to)?;
            at(from, |folder, from| folder.rename_at(from, &target, to).map(ok))
        }
        ["link", from, to] => {
            let (target, to) = split(to)?;
            at(from, |folder, from| folder.link_at(PathFlags::empty(), from, &target, to).map(ok))
        }
        ["count", path] => {
            let (listing, mut count) = (open(path)?.read_directory().map_err(name)?, 0);
            while listing.read_directory_entry().map_err(name)?.is_some() {
                count += 1;
            }
            Ok(count.to_string())
        }
        ["hoard", "names", folder] => hoard(|index| create(&format!("{folder}/{index}")).map(drop)),
        ["churn", folder, count] => {
            let mut paths = (0..number::<u32>(count)).map(|index| format!("{folder}/{index:0>200}"));
            paths.clone().try_for_each(|path| create(&path).map(drop))?;
            paths.try_for_each(|path| obey(&["unlink", &path]).map(drop)).map(ok)
        }
        ["hoard", "descriptors", path] => hoard(|_| open(path)),
        ["hoard", "listings", path] => open(path).and_then(|it| hoard(|_| it.read_directory().map_err(name))),
        ["hoard", "streams", path] => {
            open(path).and_then(|it| hoard(|_| it.read_via_stream(0).map_err(name)))
        }
        ["nest", depth] => {
            let deeper = |folder: Descriptor, _| {
                folder.create_directory_at("deeper")?;
                folder.open_at(FOLLOW, "deeper", OpenFlags::DIRECTORY, DescriptorFlags::READ)
            };
            (0..number::<u32>(depth)).try_fold(open("/data/.")?, deeper).map(ok).map_err(name)
        }
        ["hold", path] => {
            let file = create(path)?;
            STREAMS
                .set(Some((file.read_via_stream(0).map_err(name)?, file.append_via_stream().map_err(name)?)));
            HELD.set(Some(file));
            Ok("ok".into())
        }
        ["hold-folder", path] => open(path).map(|folder| HELD.set(Some(folder))).map(ok),
        ["release"] => Ok(ok((STREAMS.take(), HELD.take()))),
        ["held", "read"] => held(|file| Ok(String::from_utf8_lossy(&file.read(100, 0)?.0).into())),
        ["held", "resize", size] => held(|file| file.set_size(number(size)).map(ok)),
        ["held", "size", path] => held(|folder| Ok(folder.stat_at(FOLLOW, path)?.size.to_string())),
        ["held", "stream-read"] => STREAMS.with_borrow(|streams| read(&streams.as_ref().unwrap().0)),
        ["held", "stream-write"] => STREAMS.with_borrow(|streams| zeroes(&streams.as_ref().unwrap().1, 1)),
        ["std"] => through_std().map_err(|error| error.to_string()),
        _ => panic!("no such command: {words:?}"),
    }
}

/// What an ordinary program does with its files.
fn through_std() -> io::Result<String> {
    fs::create_dir_all("/data/a/b")?;
    fs::write("/data/a/b/draft", "0123456789".repeat(20_000))?;
    fs::rename("/data/a/b/draft", "/data/a/kept")?;
    fs::OpenOptions::new().append(true).open("/data/a/kept")?.write_all(b"end")?;
    let (mut file, mut tail) = (fs::File::open("/data/a/kept")?, String::new());
    file.sync_all()?;
    file.seek(io::SeekFrom::End(-5))?;
    file.read_to_string(&mut tail)?;
    let (size, count) = (fs::read("/data/a/kept")?.len(), fs::read_dir("/data/a")?.count());
    let again = fs::File::create_new("/data/a/kept").map(drop).map_err(|error| error.kind());
    fs::remove_dir_all("/data/a")?;
    Ok(format!("{size} {tail} {count} {again:?} {}", fs::exists("/data/a")?))
}

fn name(code: ErrorCode) -> String {
    code.name().into()
}

fn failure(error: StreamError) -> String {
    match error {
        StreamError::Closed => "closed".into(),
        StreamError::LastOperationFailed(error) => name(filesystem_error_code(&error).unwrap()),
    }
}

/// `/data//etc` gives the host the absolute path `/etc`.
fn split(path: &str) -> Result<(Descriptor, &str), String> {
    let within = |(folder, mount): (_, String)| Some((folder, path.strip_prefix(&mount)?.strip_prefix('/')?));
    get_directories().into_iter().find_map(within).ok_or("no such mount".into())
}

fn at<T>(path: &str, action: impl FnOnce(&Descriptor, &str) -> Result<T, ErrorCode>) -> Result<T, String> {
    let (folder, path) = split(path)?;
    action(&folder, path).map_err(name)
}

fn held(action: impl FnOnce(&Descriptor) -> Result<String, ErrorCode>) -> Answer {
    HELD.with_borrow(|held| action(held.as_ref().unwrap())).map_err(name)
}

fn open(path: &str) -> Result<Descriptor, String> {
    at(path, |folder, path| folder.open_at(FOLLOW, path, OpenFlags::empty(), DescriptorFlags::READ))
}

fn create(path: &str) -> Result<Descriptor, String> {
    let flags = DescriptorFlags::READ | DescriptorFlags::WRITE;
    at(path, |folder, path| folder.open_at(FOLLOW, path, OpenFlags::CREATE, flags))
}

fn read(stream: &InputStream) -> Answer {
    stream.subscribe().block();
    Ok(String::from_utf8_lossy(&stream.read(u64::MAX).map_err(failure)?).into())
}

fn zeroes(stream: &OutputStream, mut left: u64) -> Answer {
    while left > 0 {
        stream.subscribe().block();
        let count = stream.check_write().map_err(failure)?.min(left);
        stream.write_zeroes(count).map_err(failure)?;
        left -= count;
    }
    stream.blocking_flush().map(ok).map_err(failure)
}
