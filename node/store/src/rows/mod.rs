pub mod batch;
pub mod read;
pub mod template;
