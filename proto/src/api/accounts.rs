//! Types of the accounts routes.
