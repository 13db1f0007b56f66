//! The `[listen]` settings, and the listeners that they or systemd provide.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use crate::error::SettingsError;

const SYSTEM_SOCKET: &str = "/run/samlmd/samlmd.sock";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub socket: Option<PathBuf>,
    pub tcp: Option<SocketAddr>,
}

/// Which listener a request came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListenerKind {
    /// The Unix socket. Whoever can open it may administer the daemon.
    Socket,
    Tcp,
    /// `discovery.listen`, which has only the discovery page and the routes for other choosers.
    Browser,
    /// `console.listen`, which has only the console.
    Console,
}

pub enum Listener {
    Unix(
        tokio::net::UnixListener,
        #[expect(dead_code, reason = "kept for its drop")] Option<SocketFile>,
    ),
    Tcp(tokio::net::TcpListener),
}

/// A socket's name, which is removed with its listener.
pub struct SocketFile {
    path: PathBuf,
    inode: u64,
}

/// The listeners of socket activation. Each takes the place of its setting.
#[derive(Default)]
pub struct Inherited {
    pub socket: Option<UnixListener>,
    pub tcp: Option<TcpListener>,
    /// The one with `FileDescriptorName=discovery`.
    pub discovery: Option<TcpListener>,
}

impl Settings {
    /// By default, the system's socket for root, and one of the user's own for anyone else.
    pub fn socket_to_serve(&self) -> PathBuf {
        let user = rustix::process::geteuid();
        let folder = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
        self.socket.clone().unwrap_or_else(|| {
            match (folder("RUNTIME_DIRECTORY"), folder("XDG_RUNTIME_DIR")) {
                (Some(service), _) => service.join("samlmd.sock"),
                _ if user.is_root() => SYSTEM_SOCKET.into(),
                (_, Some(session)) => session.join("samlmd/samlmd.sock"),
                _ => std::env::temp_dir().join(format!("samlmd-{}/samlmd.sock", user.as_raw())),
            }
        })
    }

    /// By default, the user's own daemon if there is one, and else the system's.
    pub fn socket_to_ask(&self) -> PathBuf {
        let own = self.socket_to_serve();
        if self.socket.is_some() || is_ours(&own) { own } else { SYSTEM_SOCKET.into() }
    }
}

impl Listener {
    pub fn unix(
        settings: &Settings,
        inherited: Option<UnixListener>,
    ) -> Result<Self, SettingsError> {
        let path = settings.socket_to_serve();
        let open = || {
            let (listener, file) = match inherited {
                Some(listener) => (listener, None),
                None => {
                    bind(&path, settings.socket.is_none()).map(|(it, file)| (it, Some(file)))?
                }
            };
            listener.set_nonblocking(true)?;
            io::Result::Ok(Self::Unix(tokio::net::UnixListener::from_std(listener)?, file))
        };
        open().map_err(|error| SettingsError::in_file("listen.socket", &path, error))
    }

    pub fn tcp(
        setting: &str,
        address: Option<SocketAddr>,
        inherited: Option<TcpListener>,
    ) -> Result<Option<Self>, SettingsError> {
        let listener =
            inherited.map(Ok).or_else(|| address.map(|it| bind_tcp(it, TcpListener::bind)));
        let listener = listener.map(|listener| {
            let listener = listener?;
            listener.set_nonblocking(true)?;
            tokio::net::TcpListener::from_std(listener).map(Self::Tcp)
        });
        listener.transpose().map_err(|error| match address {
            Some(address) => SettingsError::new(setting, format_args!("{address}: {error}")),
            None => SettingsError::new(setting, error),
        })
    }

    pub fn name(&self) -> Option<String> {
        match self {
            Self::Unix(listener, _) => {
                Some(listener.local_addr().ok()?.as_pathname()?.display().to_string())
            }
            Self::Tcp(_) => Some(self.tcp_address()?.to_string()),
        }
    }

    pub fn tcp_address(&self) -> Option<SocketAddr> {
        match self {
            Self::Unix(..) => None,
            Self::Tcp(listener) => listener.local_addr().ok(),
        }
    }
}

impl Inherited {
    /// This edits the environment, so it must be called before any thread is started.
    pub fn from_environment() -> Self {
        let names = std::env::var("LISTEN_FDNAMES").unwrap_or_default();
        let (mut passed, mut inherited) = (listenfd::ListenFd::from_env(), Self::default());
        for index in 0..passed.len() {
            if let Ok(listener) = passed.take_unix_listener(index) {
                inherited.socket = listener;
            } else if let Ok(listener) = passed.take_tcp_listener(index) {
                match names.split(':').nth(index) {
                    Some("discovery") => inherited.discovery = listener,
                    _ => inherited.tcp = listener,
                }
            }
        }
        inherited
    }
}

/// `[::]` stands for every address, even where the kernel has no IPv6.
fn bind_tcp<T>(address: SocketAddr, bind: impl Fn(SocketAddr) -> io::Result<T>) -> io::Result<T> {
    bind(address).or_else(|error| match Errno::from_io_error(&error) {
        Some(Errno::AFNOSUPPORT) if address.ip() == Ipv6Addr::UNSPECIFIED => {
            bind((Ipv4Addr::UNSPECIFIED, address.port()).into())
        }
        _ => Err(error),
    })
}

/// Replaces the socket of a dead daemon, and nothing else.
fn bind(path: &Path, is_default: bool) -> io::Result<(UnixListener, SocketFile)> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o755).create(folder)?;
    // Anyone can make a folder in /tmp, and its owner could put another socket in our place.
    if is_default && folder.starts_with(std::env::temp_dir()) && !is_ours(folder) {
        return Err(io::Error::other("its folder belongs to another user"));
    }
    // Of two daemons that start at once, one must not remove the other's new socket. The folder
    // may also be a cache directory, whose lock is never released, so the wait is short.
    let _lock = File::open(folder).inspect(lock_if_free_soon);
    match fs::symlink_metadata(path) {
        Err(_) => {}
        Ok(found) if !found.file_type().is_socket() => {
            return Err(io::Error::other("it exists, and is not a socket"));
        }
        Ok(_) => match UnixStream::connect(path) {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                fs::remove_file(path)?
            }
            Err(error) => return Err(error),
            Ok(_) => return Err(io::Error::other("another daemon is listening on it")),
        },
    }
    let listener = UnixListener::bind(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    Ok((listener, SocketFile { path: path.into(), inode: fs::symlink_metadata(path)?.ino() }))
}

fn lock_if_free_soon(folder: &File) {
    for _ in 0..20 {
        if folder.try_lock().is_ok() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
}

fn is_ours(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|it| it.uid() == rustix::process::geteuid().as_raw())
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|found| found.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_ipv6_only_the_address_that_stands_for_all_falls_back() {
        let kernel = |it: SocketAddr| {
            if it.is_ipv4() { Ok(it.to_string()) } else { Err(Errno::AFNOSUPPORT.into()) }
        };
        assert_eq!(bind_tcp("[::]:80".parse().unwrap(), kernel).unwrap(), "0.0.0.0:80");
        assert!(bind_tcp("[::1]:80".parse().unwrap(), kernel).is_err());
    }
}
