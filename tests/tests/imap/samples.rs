//! Varied messages, made up for the comparison with Dovecot.

/// With LF for CRLF.
const SAMPLES: [&str; 12] = [
    // Plain.
    "Date: Tue, 2 Feb 2021 23:30:00 -0800
From: Ann Example <ann@example.test>
To: bob@example.test, \"Cole, Carol\" <carol@example.test>
Subject: Tea at five
Message-ID: <one@example.test>

Shall we have tea?
",
    // Encoded words, folds, and every address field.
    "Received: from relay.example.test
\tby mail.example.test; Wed, 3 Feb 2021 10:00:00 +0000
Date: 3 Feb 2021 10:00:00 +0100 (CET)
From: =?UTF-8?Q?J=C3=BCrgen_M=C3=BCller?= <juergen@example.test>
Sender: list@example.test
Reply-To: \"The \\\"List\\\"\" <list+reply@example.test>
To: =?ISO-8859-1?B?UmVu6WU=?= <renee@example.test>
Cc: dave@example.test (Dave D)
Bcc: <eve@example.test>
Subject: =?UTF-8?B?R3LDvMOfZSBhdXM=?=
 =?UTF-8?Q?_K=C3=B6ln?=
In-Reply-To: <one@example.test>
Message-ID: <two@example.test>
X-Mood: cheerful
X-Mood: sleepy
MIME-Version: 1.0
Content-Type: text/plain; charset=iso-8859-1; format=flowed
Content-Transfer-Encoding: quoted-printable
Content-Language: de, en

Viele Gr=FC=DFe vom Rhein=
ufer.
",
    // Groups, a source route and a quoted local part.
    "Date: Thu, 4 Feb 2021 08:00:00 +0000
From: ann@example.test, bob@example.test
To: Friends: carol@example.test, Dave <dave@example.test>;, frank@example.test
Cc: undisclosed-recipients:;
Bcc: <@hop.example.test:grace@example.test>, \"odd name\"@example.test
Subject:

No subject.
",
    // Nested multiparts.
    "Date: Fri, 5 Feb 2021 12:00:00 +0000
From: ann@example.test
Subject: Photos and \"notes\"
MIME-Version: 1.0
Content-Type: multipart/mixed; boundary=\"outer\"

A preamble.
--outer
Content-Type: multipart/alternative; boundary=inner

--inner
Content-Type: text/plain; charset=utf-8
Content-Transfer-Encoding: base64

VGhlIGhhcmJvdXIgYXQgZGF3bi4=
--inner
Content-Type: multipart/related; boundary=\"rel\"; type=\"text/html\"

--rel
Content-Type: text/html; charset=utf-8
Content-Location: index.html

<p>The <b>lighthouse</b> --outer</p>

--rel
Content-Type: image/png; name=dot.png
Content-ID: <dot@example.test>
Content-Description: A dot
Content-Disposition: inline
Content-MD5: Q2hlY2sgSW50ZWdyaXR5IQ==
Content-Transfer-Encoding: base64

c2VjcmV0cGl4ZWxz
--rel--

--inner--

--outer
Content-Type: application/pdf
Content-Disposition: attachment; filename=\"a b.pdf\"; size=3

PDF
--outer--
An epilogue.
",
    // An attached multipart message, which holds another message.
    "Date: Sat, 6 Feb 2021 12:00:00 +0000
From: bob@example.test
Subject: Fwd: minutes
MIME-Version: 1.0
Content-Type: multipart/mixed; boundary=a

--a

See below.
--a
Content-Type: message/rfc822
Content-Disposition: attachment

From: Carol <carol@example.test>
To: Team: ann@example.test;
Subject: minutes
MIME-Version: 1.0
Content-Type: multipart/mixed; boundary=b

--b
Content-Type: text/plain

The budget passed.
--b
Content-Type: message/rfc822

From: dave@example.test
Subject: agenda

Item one: biscuits.
--b--

--a--
",
    // A message that is nothing but another.
    "Date: Sun, 7 Feb 2021 12:00:00 +0000
From: ann@example.test
MIME-Version: 1.0
Content-Type: message/rfc822

Subject: inside

Wrapped.
",
    // A digest, whose parts are messages unless they say otherwise.
    "Date: Mon, 8 Feb 2021 12:00:00 +0000
Subject: Digest
MIME-Version: 1.0
Content-Type: multipart/digest; boundary=d

--d

Subject: first

One.
--d
Content-Type: text/plain

Two.
--d--
",
    // Continued and encoded parameters, and comments.
    "Date: Tue, 9 Feb 2021 12:00:00 +0000
Subject: Parameters
MIME-Version: 1.0
Content-Type: application/octet-stream (raw);
 name*0=\"long \"; name*1=\"name.bin\"
Content-Disposition: attachment;
 filename*=utf-8''%C3%A9t%C3%A9.bin

bytes
",
    // Raw UTF-8, and no line end at the end.
    "Date: Wed, 10 Feb 2021 12:00:00 +0000
From: Zoë <zoe@example.test>
Subject: Crème brûlée
MIME-Version: 1.0
Content-Type: text/plain; charset=UTF-8
Content-Transfer-Encoding: 8bit

Привет, мир",
    // A multipart that is never closed.
    "Date: Thu, 11 Feb 2021 12:00:00 +0000
Subject: Cut short
MIME-Version: 1.0
Content-Type: multipart/mixed; boundary=c

--c
Content-Type: text/plain

Whole.
--c
Content-Type: text/plain

Half
",
    // No body.
    "Date: Fri, 12 Feb 2021 12:00:00 +0000
Subject: Only a header

",
    // A bounce.
    "Date: Sat, 13 Feb 2021 12:00:00 +0000
From: Mail System <postmaster@example.test>
Subject: Returned
MIME-Version: 1.0
Content-Type: multipart/report; report-type=delivery-status; boundary=r

--r

It came back.
--r
Content-Type: message/delivery-status

Action: failed

--r
Content-Type: text/rfc822-headers

Subject: lost

--r--
",
];

pub fn messages() -> impl Iterator<Item = String> {
    SAMPLES.iter().map(|sample| sample.replace('\n', "\r\n"))
}
