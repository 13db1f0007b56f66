//! From an entityID to a document: DNS, the fetch, what is admitted, the limits and the routes.

mod conformance;
mod fetching;
mod limits;
mod locating;
mod routes;
mod saved_files;
