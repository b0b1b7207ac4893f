//! Rules for arriving mail: the routes, ManageSieve, delivery, and our Sieve beside Dovecot's.

mod belongings;
mod delivery;
mod dovecot;
mod manage_sieve;
mod routes;
