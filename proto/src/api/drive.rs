//! Types of the drive routes.
