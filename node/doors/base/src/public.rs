//! Whether an IP address can be reached from the internet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// By IANA's registries of special-purpose addresses (RFC 6890).
pub fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => is_public_v4(v4),
        IpAddr::V6(v6) => is_public_v6(v6),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    let is_special = matches!(
        address.octets(),
        [0 | 224.., ..] | [100, 64..128, ..] | [192, 0, 0, _] | [198, 18 | 19, ..]
    );
    !(is_special
        || address.is_loopback()
        || address.is_private()
        || address.is_link_local()
        || address.is_documentation())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let v4 = |high: u16, low: u16| Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low));
    match address.segments() {
        // NAT64 and 6to4 lead to the IPv4 address that they hold.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            is_public_v4(v4(high, low))
        }
        [0x2001, ..0x200 | 0xdb8, ..] | [0x3fff, ..0x1000, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(addresses: &str, public: bool) {
        for address in addresses.split_whitespace() {
            assert_eq!(is_public(address.parse().unwrap()), public, "{address}");
            if let Ok(v4) = address.parse::<Ipv4Addr>() {
                let [.., high, low] = v4.to_ipv6_mapped().segments();
                let carriers = [
                    v4.to_ipv6_mapped(),
                    Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, high, low),
                    Ipv6Addr::new(0x2002, high, low, 0, 0, 0, 0, 1),
                ];
                for v6 in carriers {
                    assert_eq!(is_public(v6.into()), public, "{v6}, which holds {v4}");
                }
            }
        }
    }

    #[test]
    fn both_ends_of_every_special_range_are_refused() {
        check(
            "0.0.0.0 0.255.255.255  10.0.0.0 10.255.255.255  100.64.0.0 100.127.255.255
             127.0.0.0 127.255.255.255  169.254.0.0 169.254.255.255  172.16.0.0 172.31.255.255
             192.0.0.0 192.0.0.255  192.0.2.0 192.0.2.255  192.168.0.0 192.168.255.255
             198.18.0.0 198.19.255.255  198.51.100.0 198.51.100.255  203.0.113.0 203.0.113.255
             224.0.0.0 239.255.255.255  240.0.0.0 255.255.255.255
             :: ::1 ::7f00:1  64:ff9b:1:: 64:ff9b:1:ffff::  100:: 1fff:ffff::  2001:: 2001:1ff:ffff::
             2001:db8:: 2001:db8:ffff::  3fff:: 3fff:fff:ffff::  4000:: 5f00::  fc00:: fdff:ffff::
             fe80:: febf:ffff::  fec0::  ff00:: ffff:ffff::",
            false,
        );
    }

    #[test]
    fn their_neighbours_are_public() {
        check(
            "1.0.0.0  9.255.255.255 11.0.0.0  100.63.255.255 100.128.0.0  126.255.255.255 128.0.0.0
             169.253.255.255 169.255.0.0  172.15.255.255 172.32.0.0  191.255.255.255 192.0.1.0
             192.0.3.0  192.167.255.255 192.169.0.0  198.17.255.255 198.20.0.0
             198.51.99.255 198.51.101.0  203.0.112.255 203.0.114.0  223.255.255.255
             2000:: 2001:200:: 2001:db7:ffff:: 2001:db9:: 2003:: 3ffe:ffff:: 3fff:1000::",
            true,
        );
    }
}
