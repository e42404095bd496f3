//! Takes the server's place in a build without the feature `serve`. Neither type can have a value.
//!
//! It then stands for the crate `mbm-server`. `Listener::bind` always fails, so
//! `cli::run` needs no conditional code.

use mbm_chain::Run;
use mbm_chain::provenance::Provenance;
use mbm_chain::replicas::Replicas;
use std::{net::SocketAddr, time::Duration};

#[derive(Debug, thiserror::Error)]
#[error("this program was built without a server; turn on the feature `serve` of mbm-simulator")]
pub struct ServeError;

pub enum Listener {}

impl Listener {
    pub fn bind(_: SocketAddr) -> Result<Self, ServeError> {
        Err(ServeError)
    }

    pub fn url(&self) -> String {
        match *self {}
    }

    pub fn serve(
        self,
        _: &Run,
        _: &[Vec<u8>],
        _: &Replicas,
        _: Duration,
        _: Provenance,
    ) -> Result<Live, ServeError> {
        match self {}
    }
}

pub enum Live {}

impl Live {
    pub fn publish(&mut self, _: &Run, _: &[Vec<u8>], _: &Replicas) {}

    pub fn conclude(&mut self, _: &Run, _: &Replicas, _: Option<&mbm_check::Verdict>) {}

    pub fn attend(&mut self, _: Option<&mut Run>, _: Duration) {}

    pub fn owes_abort(&self) -> bool {
        match *self {}
    }

    pub fn close(self) {}
}
