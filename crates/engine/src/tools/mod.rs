pub mod copy;
pub mod inspect;
mod transfer;
pub mod verify;
