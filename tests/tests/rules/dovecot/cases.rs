//! The scripts and the messages that both interpreters are given.

pub struct Mail {
    pub sender: &'static str,
    pub recipient: &'static str,
    /// With LF, which becomes CRLF.
    pub text: &'static str,
}

pub const MAILS: [Mail; 7] = [
    Mail {
        sender: "ann@far.test",
        recipient: "bob@ring.test",
        text: "From: Ann Lee <Ann@Far.test>\nTo: bob@ring.test\nSubject: Hello there\n\
            Date: Thu, 01 Jul 2027 23:30:05 -0330\nX-Score: 12\n\nHello Bob,\nsee you at 10.\n",
    },
    Mail {
        sender: "list-bounces+bob=ring.test@lists.test",
        recipient: "bob+news+daily@ring.test",
        text: "Received: from a by b; Sun, 3 Jan 2027 00:00:01 +0100\nReceived: from c by a;\n \
            Sat, 2 Jan 2027 22:59:00 +0000\nFrom: \"Lee, Ann\" <ann+news@far.test> (at work)\n\
            To: team: bob@ring.test, Eve <eve+@ring.test>;, carl@other.test\nCc: nobody:;\n\
            Subject: [news] [1.0] a*b? is\n out \nX-Score: 007 points\nX-Score: 3\nX-Empty:\n\
            Date: 29 Feb 2028 12:00 +0000\n\n",
    },
    Mail {
        sender: "jurgen@mail.far.test",
        recipient: "bob+@ring.test",
        text: "To: BOB@RING.TEST\n\
            From: =?iso-8859-1?q?J=FCrgen?= <jurgen@mail.far.test>\n\
            Subject: =?utf-8?b?R3LDvMOfZQ==?= =?utf-8?q?_hello?=\nX-Score: high\nDate: soon\n\
            MIME-Version: 1.0\nContent-Type: text/plain; charset=iso-8859-1\n\
            Content-Transfer-Encoding: quoted-printable\n\nGr=FC=DFe, hel=\nlo\n",
    },
    Mail {
        sender: "shop@far.test",
        recipient: "bob@ring.test",
        text: "From: shop@far.test\nSubject:\nX-Score: 99999999999999999999999\nMIME-Version: 1.0\n\
            Content-Type: multipart/mixed; boundary=out\n\nprologue\n--out\n\
            Content-Type: multipart/alternative; boundary=in\n\n--in\nContent-Type: text/plain\n\
            Content-Transfer-Encoding: base64\n\naGVsbG8gaW52b2ljZQ==\n--in\n\
            Content-Type: text/html\n\n<p>pay <b>now</b></p>\n--in--\n--out\n\
            Content-Type: application/json\nContent-Transfer-Encoding: base64\n\n\
            eyJzZWNyZXQiOjF9\n--out--\nepilogue\n",
    },
    Mail {
        sender: "ann@far.test",
        recipient: "bob@ring.test",
        text: "From: ann@far.test (Ann)\nTo: <@relay.test:bob@ring.test>\nSubject: Fwd: 10 \\ 2\n\
            MIME-Version: 1.0\nContent-Type: multipart/mixed; boundary=b\n\n--b\n\nsee below\n--b\n\
            Content-Type: message/rfc822\n\nFrom: inner@far.test\nSubject: secret\n\ninvoice\n\
            --b--\n",
    },
    Mail {
        sender: "ann@far.test",
        recipient: "bob@ring.test",
        text: "from: ann@far.test\nSUBJECT:   Grüße   \nTo: a@one.test\nTo: b@two.test\nX-Score: 0\n",
    },
    Mail {
        sender: "ann@far.test",
        recipient: "bob@ring.test",
        text: "From: ann@far.test\nSubject: hello\nMIME-Version: 1.0\n\
            Content-Type: text/html; charset=utf-8\n\n<div>Gr&uuml;&szlig;e, <i>pay now</i></div>\n",
    },
];

/// Each is tried with each comparison. `#` stands for the match type and the comparator.
pub const SOURCES: &str = r#"header # "subject"
header # "FROM"
header # "x-score"
header # ["x-empty", "x-missing", "cc"]
address # "from"
address :localpart # ["from", "to"]
address :domain # "to"
address :user # ["from", "to"]
address :detail # ["from", "to"]
envelope # "from"
envelope :domain # ["From", "to"]
envelope :user # "to"
envelope :detail # "to"
string # ["", "Hello", "10"]"#;

pub const TEXT_KEYS: &str = r#"""
"hello"
"Hello there"
["far.test", "ring.test"]
"ann"
"ann@far.test"
"bob"
"news+daily"
"Grüße"
"Jürgen"
"*"
"?"
"???"
"*e*e*"
"*@*.test"
"[*] *out"
"*a\\*b\\?*"
"*\\\\*"
"Gr????e*""#;

pub const NUMBER_KEYS: [&str; 7] = ["0", "1", "2", "03", "7", "12", "many"];

pub const BODY_SOURCES: &str = r#"body #
body :raw #
body :content "text" #
body :content "text/html" #
body :content ["application/json", "image"] #
body :content "message/rfc822" #
body :content "multipart" #
body :content "" #
body :content "text/" #"#;

pub const BODY_KEYS: [&str; 11] = [
    "hello", "Hello", "Grüße", "invoice", "pay now", "<b>", "secret", "prologue", "epilogue",
    "aGVsbG8", "--out",
];

pub const OTHER_TESTS: &str = r#"exists "x-empty"
exists ["from", "date"]
not exists "X-SCORE"
header :value "gt" "from" "JA"
address :domain :contains "cc" "nobody"
size :over 164
size :under 164
size :under 1K
anyof(false, allof(true, not false))
allof(exists "to", not anyof(exists "cc", size :over 1M))
body :is ""
body :raw :matches "Hello*10.??"
date "date" "date" "2027-07-02"
date :originalzone "date" "date" "2027-07-01"
date :zone "+1400" "date" "weekday" ["3", "5"]
date :value "ge" :comparator "i;ascii-numeric" "date" "hour" "4"
date :count "eq" "date" "year" "1"
date :contains "subject" "year" ""
currentdate :value "gt" "year" "2000"
hasflag "none"
mailboxexists "Missing""#;

/// The words after each, and the variable `v`, are compared.
pub const EXPANSIONS: &str = r#"if header :matches "subject" "[*] *" {} | ${0}/${1}/${2}/${3}
if header :matches "subject" "*?*e*" {} | ${1}/${02}/${3}/${4}
if header :matches "subject" ["x*", "**", "*"] {} | ${1}/${2}
if address :matches ["to", "from"] "*@*.*" {} | ${1}/${2}/${3}
if envelope :detail :matches "to" "*" {} | ${1}
if anyof(string :matches "ab" "a*", string :matches "cd" "c*") {} | ${1}
if allof(string :matches "ab" "a*", string :matches "cd" "x*") {} | ${1}
if allof(string :matches "ab" "a*", body :matches "*", string :is "a" "a") {} | ${1}
if date :matches "date" "iso8601" "*" {} | ${0}
if date :originalzone :matches "date" "iso8601" "*" {} | ${0}
if date :zone "-0800" :matches "date" "std11" "*" {} | ${0}
if date :originalzone :matches "date" "zone" "*" {} | ${0}
if date :matches "date" "julian" "*" {} | ${0}
if date :originalzone :matches "received" "time" "*" {} | ${0}
set "V" "x"; set "v" "${v}${V}"; | ${unset}
set :lower :upperfirst "v" "hELLO wORLD"; |
set :upper :lowerfirst "v" "hello"; |
set :quotewildcard "v" "a*b?c\\d"; |
set :length :quotewildcard "v" "é*€"; |
set "a" "b"; set "b" "c"; | ${${a}} $${a} ${} ${a!} ${ a} ${1a} ${a ${a}} $\{a} \${a}
set "a" "b"; | ${hex:41 42}${HEX: 4a }${hex:414}${hex:}${unicode:20AC 041}${unicode:x}${hex:24}{a}
set "a" "${hex:24}"; set "v" "${a}{a}"; | ${hex:c3 a9} ${hex:4${hex:31}}
setflag "v" ["a b", " c "]; addflag "v" "B d"; removeflag "v" "A  x"; |
addflag "v" "a b"; if hasflag :count "eq" "v" "2" { addflag "v" "two"; } |
addflag "a b"; if hasflag :is "x B" { set "v" "yes"; } |
addflag "w" "alpha"; if hasflag :matches ["v", "w"] "al*" { set "v" "${1}"; } |"#;

/// One a line, where `~` is a line end.
pub const ACTIONS: &str = r##"
keep;
discard;
discard; keep;
keep; keep; fileinto "inbox";
stop; discard;
fileinto "A"; fileinto "B/C"; fileinto "A";
fileinto :copy "A";
fileinto :copy :create "Grüße";
fileinto :copy "A"; discard;
redirect "x@y.test";
redirect :copy "X Y <x@y.test>"; redirect :copy "x@Y.test";
redirect "a@y.test"; redirect "b@y.test"; redirect "c@y.test"; redirect "d@y.test";
redirect "a@y.test"; redirect "b@y.test"; redirect "c@y.test"; redirect "d@y.test"; redirect "e@y.test";
if header :matches "subject" "*" { redirect "${1}"; }
if address :matches "from" "*" { redirect "${1}"; }
if envelope :detail :matches "to" "?*" { fileinto "Tags/${0}"; }
reject "No, thanks.";
reject "a"; discard;
reject "a"; keep;
fileinto "A"; reject "a";
reject "a"; redirect :copy "x@y.test";
reject "a"; reject "b";
reject "a"; vacation "b";
vacation "Away.";
vacation :days 3 :subject "Off" :from "Bob <bob@ring.test>" :addresses ["b@ring.test"] "Away."; discard;
vacation :days 0 :handle "h" "two~lines";
vacation text: # why~..dot~.half~~"quoted" \n~.~;
vacation :mime "Content-Type: text/plain~~Away.";
vacation "a"; vacation "b";
addflag "\\seen"; addflag ["$Work", "\\Flagged $work"];
addflag "a"; fileinto "A"; addflag "b"; fileinto "B"; setflag "c"; keep;
addflag "a"; fileinto :copy :flags ["b", "c d"] "A"; removeflag "a";
addflag "a"; keep :flags "";
fileinto :flags "a" "A"; fileinto :flags "b" "A";
addflag "good \\Bad (x) é";
if size :over 400 { fileinto "Large"; } elsif exists "x-score" { fileinto "Scored"; stop; } else { discard; } fileinto "Rest";
IF HEADER :CONTAINS "Subject" "hello" { FileInto "A"; }
if/**/true/* * / **/{#}~discard;}
if true { if false { discard; } else { if true { stop; } } discard; }
fileinto "a\"b\\c\d";
"##;

/// As `ACTIONS`, with nothing required for them. Most do not compile.
pub const VERDICTS: &str = r#"
# only a comment~
require "fileinto"; require ["copy", "fileinto", "comparator-i;octet"];
if true {}
if size :over 1g {}
if header :comparator "i;octet" :is "a" "b" {}
if header "a" "${b.c} ${99} ${unicode:d800}" {}
~keep
keep;~~frobnicate;
keep;~require "fileinto";
if true {~require "fileinto"; }
~require "nonsense";
require "FILEINTO";
require;
require 1;
~~fileinto "A";
require "fileinto";~fileinto;
require "fileinto";~fileinto ["A", "B"];
require "fileinto";~fileinto "A" "B";
require "fileinto";~fileinto :copy "A";
require "fileinto";~fileinto :create "A";
require ["fileinto", "copy"];~fileinto "A" :copy;
keep :flags "a";
keep "a";
keep {}
keep true;
~stop 1;
redirect "no address";
redirect "a@b.test, c@d.test";
redirect "";
~else {}
keep;~elsif true {}
if true {} keep; else {}
if true {} else {}~else {}
if true {} else true {}
if true;
if {}
if (true) {}
if true, false {}
if not {}
if not (true) {}
if anyof true {}
if anyof() {}
if anyof(true,) {}
if true "a" {}
~if nonsense {}
if keep {}
true;
if size 10 {}
if size :over "10" {}
if size :over :under 10 {}
if size :over 99999999999999999999 {}
if exists {}
if exists [] {}
if exists ["a",] {}
if header "a" {}
if header "a" "b" "c" {}
if header :is :contains "a" "b" {}
if header :localpart "a" "b" {}
if header :comparator "i;nonsense" "a" "b" {}
if header :comparator "i;ascii-numeric" "a" "b" {}
require "comparator-i;ascii-numeric";~if header :contains :comparator "i;ascii-numeric" "a" "b" {}
if header :value "gt" "a" "b" {}
require "relational";~if header :value "more" "a" "b" {}
if address :user "to" "b" {}
if address :all :domain "to" "b" {}
if address "subject" "b" {}
if envelope "to" "b" {}
require "envelope";~if envelope "cc" "b" {}
if body "a" {}
require "body";~if body :raw :text "a" {}
set "a" "b";
require "variables";~set "1" "b";
require "variables";~set "a b" "b";
require "variables";~set "${a}" "b";
require "variables";~set :lower :upper "a" "b";
require "variables";~set :sideways "a" "b";
require "encoded-character";~if header "a" "${unicode:d800}" {}
require "encoded-character";~if header "a" "${unicode:110000}" {}
require "imap4flags";~addflag "v" "a";
require "imap4flags";~addflag;
require "reject";~ereject "a";
require "vacation";~vacation :days "7" "a";
require "vacation";~vacation :from "nobody at all" "a";
require "vacation";~vacation :subject "a";
require "date";~if date :zone "+0100" :originalzone "date" "year" "1" {}
require "date";~if currentdate :originalzone "year" "1" {}
~}
~keep;;
keep; /* open
redirect "open;
require "reject"; reject text: a~.~;
keep; @
"#;
