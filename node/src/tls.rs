//! Certificates for the doors.

pub struct Tls;
