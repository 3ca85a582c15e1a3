use super::*;
use crate::model::Catalog;

#[test]
fn a_keyed_catalog_finds_what_the_catalog_does() {
    let mut catalog = Catalog::new();
    for (n, prefix) in ["/video/", "/video/hd", "/a//", "bare", "/"].into_iter().enumerate() {
        catalog.insert(prefix, Source::new(format!("r{n}"))).unwrap();
        let keyed = KeyedCatalog::from(&catalog);
        for name in "/video /video/ /video/hdx /video/hd/1 /videos /a /a/ /a//b bare/x /".split(' ')
        {
            assert_eq!(keyed.lookup(name), catalog.lookup(name), "{name} among {n} prefixes");
        }
    }
}

#[test]
fn a_list_of_names_is_searched_and_read_back() {
    let list: NameList = ["Z", "r1", "r10", "r2"].into_iter().collect();
    let found = ["Z", "r10", "r2", "r", "r3"].map(|name| list.find(name).map(|id| id.0));
    assert_eq!(found, [Some(0), Some(2), Some(3), None, None]);
    assert_eq!(NameList::from_lines(list.lines().into()), Ok(list));
    for lines in ["a\nb", "a\n\n", "a\tb\n"] {
        assert!(NameList::from_lines(lines.into()).is_err(), "{lines:?}");
    }
}
