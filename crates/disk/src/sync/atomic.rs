//! Atomics before whose every use a scheduler may switch threads.

use super::{Ordering, step};
use std::sync::atomic;

macro_rules! forward {
    ($(fn $method:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        #[inline]
        #[track_caller]
        pub fn $method(&self, $($argument: $type),*) -> $output {
            step();
            self.0.$method($($argument),*)
        }
    )*};
}

macro_rules! atomics {
    ($($name:ident($value:ty) $($is:ident)?),*) => {$(
        #[derive(Debug, Default)]
        pub struct $name(atomic::$name);

        impl $name {
            pub const fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            forward! {
                fn load(order: Ordering) -> $value;
                fn store(value: $value, order: Ordering) -> ();
                fn swap(value: $value, order: Ordering) -> $value;
                fn fetch_update(
                    set: Ordering, fetch: Ordering, update: impl FnMut($value) -> Option<$value>
                ) -> Result<$value, $value>;
            }

            $(atomics!(@$is $value);)?
        }
    )*};
    (@number $value:ty) => {
        forward! {
            fn fetch_add(value: $value, order: Ordering) -> $value;
            fn fetch_sub(value: $value, order: Ordering) -> $value;
            fn fetch_max(value: $value, order: Ordering) -> $value;
        }
    };
}

atomics!(AtomicBool(bool), AtomicU32(u32) number, AtomicU64(u64) number, AtomicUsize(usize) number);
