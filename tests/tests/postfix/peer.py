"""The far side's DKIM signer, and its checker of SPF, DKIM and DMARC. None of it is Ringbox's code."""

import email
import functools
import json
import pathlib
import re
import sys

import authheaders
import dkim

# It would read the whole list of public suffixes again for each name.
authheaders.get_org_domain = authheaders.dmarc_lookup.get_org_domain = functools.cache(authheaders.get_org_domain)


def sign(key_file):
    """Takes a JSON list of messages from far.test, and gives it back signed."""
    key = pathlib.Path(key_file).read_bytes()
    return [dkim.sign(text.encode(), b"s", b"far.test", key).decode() + text for text in json.load(sys.stdin)]


def judge(path):
    """Goes by what Postfix wrote on top of the message."""
    raw = path.read_bytes()
    message = email.message_from_bytes(raw)
    received = " ".join(message["Received"].split())
    helo, client = re.match(r"from (\S+) \(\S+ \[([\d.]+)\]\)", received).groups()
    sender = message["Return-Path"].strip("<>")
    results = authheaders.authenticate_message(
        raw, "mx.far.test", spf=True, ip=client, mail_from=sender or f"postmaster@{helo}", helo=helo
    )
    return {
        "id": re.search(r" id (\w+)", received).group(1),
        "received": received,
        "sender": sender,
        "recipient": message["X-Original-To"],
        "subject": message["Subject"],
        "results": results,
    }


def check(folder):
    return [judge(path) for path in pathlib.Path(folder).iterdir()]


json.dump({"sign": sign, "check": check}[sys.argv[1]](sys.argv[2]), sys.stdout)
