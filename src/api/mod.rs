//! The HTTP door: requests in, replies out, and no decisions.
//!
//! `listen` opens the listeners, and `server` keeps their connections. `dispatch` finds each
//! request's handler in `routes`:
//!
//! - `mdq` speaks the Metadata Query protocol, and `v1` and `saml` the JSON API.
//! - `admin`, `reload` and the `console` are for operators.
//! - `ds` is the discovery page, and `choosers` serves other discovery pages.
//!
//! Handlers read with `request` and `negotiate`, and write with `reply`.

mod admin;
mod choosers;
pub mod console;
mod dispatch;
pub mod ds;
mod listen;
mod mdq;
mod negotiate;
mod openapi;
mod reload;
mod reply;
mod request;
mod routes;
mod saml;
mod server;
mod state;
mod v1;

pub use listen::{Inherited, Listener, ListenerKind, Settings};
pub use reload::{ReloadCaller, Reloads};
pub use server::Server;
pub use state::Api;
