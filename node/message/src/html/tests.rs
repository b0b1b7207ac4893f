//! What cleaning keeps of a sender's HTML, and what it takes away.

use super::*;
use crate::tests::letter;

fn safe(html: &str, remote: RemoteImages) -> Option<SafeHtml> {
    letter(format!("Content-Type: text/html\n\n{html}"))
        .safe_html(remote, |index| index.to_string())
}

fn blocked(html: &str) -> String {
    safe(html, RemoteImages::Blocked).unwrap().html
}

#[test]
fn html_keeps_its_look_and_loses_all_that_acts_or_fetches() {
    for (html, expected) in [
        ("<title>t</title><script>go()</script><b onclick='go()'>a</b>", "<b>a</b>"),
        ("<form action='http://x.test'><input>a</form><iframe src='/'></iframe>", "a"),
        (
            "<img src='/api/v1/logout'><img src='//x.test/a'><img src='http://x.test/a'>",
            "<img><img><img>",
        ),
        (
            "<p style='COLOR:red;position:fixed;background:URL(http://x.test/a)'>a</p>",
            r#"<p style="color:red;background:none">a</p>"#,
        ),
        (
            r"<p style='background:\75rl(a);background:image-set(a 1x)'></p>",
            r#"<p style="background:none"></p>"#,
        ),
    ] {
        assert_eq!(safe(html, RemoteImages::Blocked).unwrap().html, expected);
    }
    for link in ["javascript:go()", "data:text/html,a", "/drive"] {
        let html = safe(&format!("<a href='{link}'>a</a>"), RemoteImages::Shown).unwrap().html;
        assert!(!html.contains("href"), "{html}");
    }
    let shown = safe("<img src='http://x.test/a'>", RemoteImages::Shown).unwrap();
    assert!(shown.has_remote_images && shown.html.contains("x.test"));
    assert!(safe(&"<div>".repeat(100_000), RemoteImages::Blocked).is_none());
}

#[test]
fn links_open_apart_and_unclosed_tags_are_not_multiplied() {
    let link = safe("<A HREF='https://x.test/' title='<x-script>'>a</A>", RemoteImages::Blocked)
        .unwrap()
        .html;
    for part in ["<a ", "href=\"https://x.test/\"", "target=\"_blank\"", "noopener", ">a</a>"] {
        assert!(link.contains(part) && !link.contains("<script"), "{link}");
    }
    let open = String::from_iter((0..500).map(|number| format!("<font size={number}>")));
    let html = format!("<p>{open}</p>{}", "<p>a</p>".repeat(500));
    assert!(safe(&html, RemoteImages::Blocked).unwrap().html.len() < 2 * html.len());
}

#[test]
fn a_style_of_deeply_nested_functions_is_cut_short() {
    for call in ["calc(", "calc(;", "calc(')';"] {
        let html = format!("<p style=\"color:red;width:{}\">a</p>", call.repeat(100));
        let html = safe(&html, RemoteImages::Blocked).unwrap().html;
        assert!(html.starts_with("<p style=\"color:red") && html.ends_with(">a</p>"), "{html}");
    }
}

#[test]
fn parsing_is_given_up_at_the_deadline() {
    let late = Timed { rest: b"<div>", deadline: Instant::now() };
    assert!(Builder::default().clean_from_reader(late).is_err());
}

#[test]
fn the_outer_elements_keep_their_colours_and_their_direction() {
    assert_eq!(blocked("<html><body><p class=a>b</p></body></html>"), "<p>b</p>");
    assert_eq!(
        blocked("<html dir=rtl><body bgcolor=102030 text=white style='margin:0'>a</body></html>b"),
        "<div dir=\"rtl\"><div style=\"background-color:#102030;color:white;margin:0\" \
         data-mail=\"body\">a</div></div>b"
    );
    assert_eq!(
        blocked(
            "<p style='background:#123 url(http://x.test/a),linear-gradient(red,#000);height:50vh'>"
        ),
        "<p style=\"background:#123 none ,linear-gradient(red,#000);height:300px\"></p>"
    );
}

#[test]
fn a_sheet_is_kept_inside_its_message_and_fetches_nothing() {
    let html = "<style><!-- @import 'http://x.test/a'; @font-face{src:url(http://x.test/f)} \
        .pre,body>p:not(.a){display:none!important;position:fixed} html~*{color:red} \
        @media (max-width:600px){td[class=a]{width:100%;background:url('http://x.test/b')}} \
        @media (prefers-color-scheme:dark){p{color:#fff}} \
        p{background:url/**/(x);font-family:'\\3c/style>'} --></style><p class=pre>a";
    assert_eq!(
        blocked(html),
        "<style>[data-mail=html] .pre,[data-mail=html] div:where([data-mail=body]) > p:not(.a)\
         {display:none!important}\
         @media (max-width:600px){[data-mail=html] td[class=a]{width:100%;background:none}}\
         [data-mail=html] p{background:url (x)}</style>\
         <div data-mail=\"html\"><div data-mail=\"body\"><p class=\"pre\">a</p></div></div>"
    );
    let shown = safe(html, RemoteImages::Shown).unwrap();
    assert!(shown.has_remote_images && shown.html.contains("url('http://x.test/b')"));
    assert_eq!(shown.html.matches("x.test").count(), 1);
}

#[test]
fn a_quotation_has_its_sheet_in_its_attributes() {
    let html = "<style>#a{color:red} div .b{color:blue} p{margin:0} td>p{color:pink} a:hover{color:red}\
        @media (max-width:9px){p{display:none}}</style>\
        <body link=green><div><p id=a class='c b' style='width:1px'><a>a</a><img src=cid:i>";
    assert_eq!(
        quotable_html(html, RemoteImages::Blocked).unwrap().html,
        "<div><p style=\"margin:0;color:blue;color:red;width:1px\">\
         <a style=\"color:green\" target=\"_blank\" rel=\"noopener noreferrer\">a</a>\
         <img src=\"cid:i\"></p></div>"
    );
    let heavy =
        format!("<style>*{{font-family:{}}}</style>{}", "a".repeat(100_000), "<br>".repeat(999));
    assert!(quotable_html(&heavy, RemoteImages::Blocked).unwrap().html.len() < 3_000_000);
}
