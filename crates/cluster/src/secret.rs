//! Proving `cluster.secret` to another process, which also gives the two the keys of their connection.
//!
//! It is the Noise handshake `NNpsk0`: the caller sends one *proof*, and the process that it called answers with another.
//! The secret never travels, and the keys are new each time, so a secret that leaks later opens no recorded traffic.

use std::io;

use sha2::{Digest, Sha256};
use snow::{Builder, HandshakeState, StatelessTransportState};

const PROTOCOL: &str = "Noise_NNpsk0_25519_ChaChaPoly_SHA256";
/// A new public key, and a tag that takes the secret to make.
pub(super) type Proof = [u8; 48];
/// The answer to a wrong proof. It is wrong too, so the caller learns why it is refused.
pub(super) const REFUSAL: Proof = [0; 48];

pub(super) type Keys = StatelessTransportState;

/// It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Secret([u8; 32]);

/// A caller that has sent its proof.
pub(super) struct Proving(HandshakeState);

impl Secret {
    /// Whoever records a handshake can try guesses against it at leisure.
    pub const MIN_LENGTH: usize = 32;

    /// `None` if it is too short.
    pub fn new(text: &str) -> Option<Secret> {
        (text.len() >= Secret::MIN_LENGTH).then(|| Secret(Sha256::digest(text).into()))
    }

    /// The proofs cover the `greetings`, so nobody on the way can change those.
    fn builder<'a>(&'a self, greetings: &'a [u8]) -> Result<Builder<'a>, snow::Error> {
        Builder::new(PROTOCOL.parse()?).prologue(greetings)?.psk(0, &self.0)
    }

    pub(super) fn prove(&self, greetings: &[u8]) -> io::Result<(Proof, Proving)> {
        let mut handshake = self.builder(greetings).and_then(Builder::build_initiator).map_err(io::Error::other)?;
        let mut proof = REFUSAL;
        handshake.write_message(&[], &mut proof).map_err(io::Error::other)?;
        Ok((proof, Proving(handshake)))
    }

    /// `None` if their proof is wrong. A right one may be a recording: only a frame under the new keys shows that it is not.
    pub(super) fn answer(&self, greetings: &[u8], theirs: &[u8]) -> Option<(Proof, Keys)> {
        let mut handshake = self.builder(greetings).and_then(Builder::build_responder).ok()?;
        handshake.read_message(theirs, &mut []).ok()?;
        let mut proof = REFUSAL;
        handshake.write_message(&[], &mut proof).ok()?;
        Some((proof, handshake.into_stateless_transport_mode().ok()?))
    }
}

impl Proving {
    /// `None` if the answer is wrong.
    pub fn finish(mut self, answer: &[u8]) -> Option<Keys> {
        self.0.read_message(answer, &mut []).ok()?;
        self.0.into_stateless_transport_mode().ok()
    }
}
