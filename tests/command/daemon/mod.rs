//! `bindery serve`, its HTTP API, and the commands that drive it.

mod docs;
mod http;
mod install;
mod rig;
mod serve;
mod services;
mod sigkill;
mod wire;
