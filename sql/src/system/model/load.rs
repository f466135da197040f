//! Builds the model from a statement's view of the lake.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use futures::{StreamExt, stream};
use lakewire_catalog::access::{ADMINISTRATOR, Access, Privilege, Rights, Securable};
use lakewire_catalog::{Binding, Name, Relation, View};
use lakewire_error::Result;
use lakewire_functions::Type;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::access::{holds_passwords, roles, unstored};
use super::oid::Oids;
use super::table::{Describer, Link, attribute};
use super::{
    Attribute, Catalog, Class, ClassKind, Depth, FROZEN, INFORMATION_SCHEMA, Namespace, OWN_TEMPORARY_SCHEMA, Oid,
    PG_CATALOG, PG_TOAST, Stamps, TableFacts, ViewRule, database_oid, deparse,
};
use crate::parse::{SECURITY_BARRIER, SECURITY_INVOKER, parse_type};
use crate::resolve::{Resolver, Source, TEMPORARY_SCHEMA};
use crate::system::relations::definitions;
use crate::table::Table;

const TABLES_OPENED_AT_ONCE: usize = 16;
const SYSTEM_SCHEMAS: [(Oid, &str); 3] =
    [(PG_TOAST, "pg_toast"), (PG_CATALOG, "pg_catalog"), (INFORMATION_SCHEMA, "information_schema")];

/// The models that one statement has asked for.
#[derive(Default)]
pub(crate) struct Loaded {
    names: OnceCell<Arc<Catalog>>,
    tables: OnceCell<Arc<Catalog>>,
    stamp: Mutex<Option<u32>>,
}

impl Loaded {
    /// The present, as stamps count. It stands still within a statement, except when a model is loaded.
    pub(crate) fn stamp(&self, stamps: &Stamps) -> u32 {
        *self.stamp.lock().get_or_insert_with(|| stamps.now())
    }
}

impl Resolver<'_> {
    pub(crate) async fn catalog(&self, depth: Depth) -> Result<Arc<Catalog>> {
        let loaded = &self.env.catalog;
        let cell = if depth == Depth::Names { &loaded.names } else { &loaded.tables };
        let catalog = cell.get_or_try_init(|| Box::pin(load(*self, depth))).await.cloned()?;
        // A part of the statement may run as another role, as a refresh does.
        if catalog.rights.name == self.env.identity.current { Ok(catalog) } else { Box::pin(load(*self, depth)).await }
    }
}

async fn load(resolver: Resolver<'_>, depth: Depth) -> Result<Arc<Catalog>> {
    let (env, mut oids) = (resolver.env, Oids::default());
    let relations = resolver.relations(None).await?;
    let access = resolver.access().await?;
    let rights = access.rights(&env.identity.current);
    let mut namespaces = namespaces(resolver, &access, &rights, &mut oids).await?;
    let schema_oids: HashMap<_, _> = namespaces.iter().map(|schema| (schema.name.clone(), schema.oid)).collect();

    // What needs no Delta log takes its OID first, so that it has the same one at either depth.
    let own_oids: Vec<_> = relations.iter().map(|relation| oids.relation(relation)).collect();
    let named = relations
        .iter()
        .zip(own_oids)
        .map(|(relation, oid)| class_of(relation, oid, &schema_oids, (&*access, &rights), &mut oids));
    let mut lake = Lake { classes: named.collect(), relations: &relations, oids };
    if depth == Depth::Tables {
        let opened: Vec<_> = relations.iter().map(|relation| resolver.open(Arc::clone(relation))).collect();
        // A table that cannot be opened is listed without its columns, and does not spoil the list of the others.
        let tables = stream::iter(opened).buffered(TABLES_OPENED_AT_ONCE).map(|source| match source {
            Ok(Source::Table(table)) => Some(table),
            _ => None,
        });
        lake.describe_tables(&tables.collect::<Vec<_>>().await);
    }
    lake.describe_views();
    let positions = lake.positions();

    let schemas = namespaces[SYSTEM_SCHEMAS.len()..].iter_mut();
    let schemas = schemas
        .map(|own| (own.oid, fingerprint(&(own.name.as_str(), &own.comment, own.protection.serial)), &mut own.xmin));
    let classes = lake.classes.iter_mut().map(|class| (class.oid, fingerprint(class), &mut class.xmin));
    env.engine.stamps.apply(depth, schemas.chain(classes));
    env.catalog.stamp.lock().take();

    let mut classes = system_classes();
    let first_user_class = classes.len();
    classes.append(&mut lake.classes);
    let mut search_path = Vec::new();
    for schema in &env.settings.search_path {
        let meant = schema.is(&env.database).then(|| resolver.transaction.lake().default_schema());
        let oid = schema_oids.get(schema).or_else(|| schema_oids.get(meant?));
        search_path.extend(oid.filter(|oid| !search_path.contains(*oid)));
    }
    search_path.retain(|oid: &Oid| {
        namespaces.iter().any(|schema| schema.oid == *oid && rights.may(&schema.protection, Privilege::Usage, None))
    });
    let mut functions = Vec::new();
    for function in resolver.transaction.functions().await? {
        let namespace = schema_oids.get(&function.schema).copied().unwrap_or_default();
        let protection = access.of(Securable::Function(function.id.clone()));
        functions.push(super::UserFunction { oid: lake.oids.function(&function.id), namespace, function, protection });
    }
    let numbered = || classes.iter().zip(0..);
    let mut catalog = Catalog {
        database: env.database.to_string(),
        database_oid: database_oid(&env.database),
        comment: resolver.transaction.database_comment().await?,
        functions,
        roles: roles(&access, env),
        access: Arc::clone(&access),
        rights: rights.clone(),
        search_path,
        temporary_schema: schema_oids.get(&Name::new(OWN_TEMPORARY_SCHEMA)).copied(),
        first_user_class,
        by_oid: numbered().map(|(class, at)| (class.oid, at)).collect(),
        by_row_type: numbered()
            .filter(|(class, _)| class.row_type != 0)
            .map(|(class, at)| (class.row_type, at))
            .collect(),
        // A table wins over an index of its name, and comes before it.
        by_name: (0..classes.len()).rev().map(|at| ((classes[at].namespace, classes[at].name.clone()), at)).collect(),
        by_constraint: numbered()
            .flat_map(|(class, at)| class.constraints().iter().map(move |own| (own.oid, at)))
            .collect(),
        namespaces,
        classes,
    };
    qualify_views(&mut catalog, &relations, &positions);
    Ok(Arc::new(catalog))
}

/// Adds the schemas that the session's search path would not find. It follows the stamps, which all sessions share.
fn qualify_views(catalog: &mut Catalog, relations: &[Arc<Relation>], positions: &HashMap<&str, usize>) {
    let first = catalog.first_user_class;
    for (at, relation) in relations.iter().enumerate() {
        let Some(view) = relation.view() else { continue };
        let class =
            |binding: &Binding| positions.get(binding.relation.as_deref()?).map(|at| &catalog.classes[first + at]);
        if view.bindings.iter().filter_map(class).all(|read| catalog.is_visible(read)) {
            continue;
        }
        let sql = deparse::view(view, class, |read| catalog.is_visible(read));
        if let ClassKind::View(rule) = &mut catalog.classes[first + at].kind {
            rule.sql = sql;
        }
    }
}

fn fingerprint(object: &impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    object.hash(&mut hasher);
    hasher.finish()
}

async fn namespaces(
    resolver: Resolver<'_>,
    access: &Access,
    rights: &Rights,
    oids: &mut Oids,
) -> Result<Vec<Namespace>> {
    let system = SYSTEM_SCHEMAS.map(|(oid, name)| (oid, Name::new(name), None));
    let own = resolver.transaction.schemas().await?.into_iter().map(|schema| (schema.name, schema.comment));
    let temporary = resolver.temporary.map(|_| (Name::new(OWN_TEMPORARY_SCHEMA), None));
    let all = system.into_iter().chain(own.chain(temporary).map(|(name, comment)| (oids.schema(&name), name, comment)));
    let makes_temporary = rights.may(&access.of(Securable::Database), Privilege::Temporary, None);
    let protection = |oid: Oid, name: &Name| {
        let object = Securable::Schema(name.clone());
        let for_all: &[Privilege] = match oid {
            PG_CATALOG | INFORMATION_SCHEMA => &[Privilege::Usage],
            _ if !name.is(OWN_TEMPORARY_SCHEMA) => return access.of(object),
            _ if makes_temporary => Privilege::OF_SCHEMAS,
            _ => &[Privilege::Usage],
        };
        unstored(object, &Name::new(ADMINISTRATOR), for_all)
    };
    Ok(all
        .map(|(oid, name, comment)| Namespace { protection: protection(oid, &name), oid, name, comment, xmin: FROZEN })
        .collect())
}

fn system_classes() -> Vec<Class> {
    static ATTRIBUTES: LazyLock<Vec<Arc<[Attribute]>>> = LazyLock::new(|| {
        let describe = |(name, ty): &(String, Type)| attribute(name, ty.clone().into());
        definitions().iter().map(|definition| definition.columns.iter().map(describe).collect()).collect()
    });
    let of_system =
        |for_all: &[Privilege]| unstored(Securable::Relation(String::new()), &Name::new(ADMINISTRATOR), for_all);
    let (open, closed) = (of_system(&[Privilege::Select]), of_system(&[]));
    let classes = definitions().iter().zip(ATTRIBUTES.iter()).map(|(definition, attributes)| Class {
        oid: definition.oid,
        row_type: definition.row_type,
        namespace: if definition.schema == "pg_catalog" { PG_CATALOG } else { INFORMATION_SCHEMA },
        schema: Name::new(definition.schema),
        name: Name::new(definition.name),
        kind: empty_kind(definition.is_view),
        is_temporary: false,
        comment: None,
        xmin: FROZEN,
        attributes: Arc::clone(attributes),
        protection: Arc::clone(if holds_passwords(definition.name) { &closed } else { &open }),
    });
    classes.collect()
}

fn empty_kind(is_view: bool) -> ClassKind {
    if is_view { ClassKind::View(ViewRule::default()) } else { ClassKind::Table(TableFacts::default()) }
}

fn class_of(
    relation: &Relation,
    oid: Oid,
    schemas: &HashMap<Name, Oid>,
    (access, rights): (&Access, &Rights),
    oids: &mut Oids,
) -> Class {
    let is_temporary = relation.schema.is(TEMPORARY_SCHEMA);
    let schema = if is_temporary { Name::new(OWN_TEMPORARY_SCHEMA) } else { relation.schema.clone() };
    let columns = relation.view().into_iter().flat_map(|view| &view.columns).map(|column| {
        let declared = parse_type(&column.ty).unwrap_or_else(|_| Type::Text.into());
        Attribute { comment: column.comment.clone(), ..attribute(column.name.as_str(), declared) }
    });
    let mut kind = empty_kind(relation.view().is_some());
    if let ClassKind::View(rule) = &mut kind {
        rule.oid = oids.part(relation, "rule", "");
        let option = |name: &str| Some(format!("{name}={}", relation.view()?.properties.get(name)?));
        rule.options = [SECURITY_BARRIER, SECURITY_INVOKER].into_iter().filter_map(option).collect();
    }
    // A temporary relation is its session's, whichever role that takes.
    let protection = if is_temporary {
        unstored(Securable::Relation(relation.id.clone()), &rights.name, &[])
    } else {
        access.of_relation(relation)
    };
    Class {
        oid,
        row_type: oids.part(relation, "type", ""),
        namespace: schemas.get(&schema).copied().unwrap_or_default(),
        schema,
        name: relation.name.clone(),
        kind,
        is_temporary,
        comment: relation.view().and_then(|view| view.comment.clone()),
        xmin: FROZEN,
        attributes: columns.collect(),
        protection,
    }
}

/// The users' classes while they are built. The first ones go with `relations`, one for one.
struct Lake<'a> {
    classes: Vec<Class>,
    relations: &'a [Arc<Relation>],
    oids: Oids,
}

impl<'a> Lake<'a> {
    fn positions(&self) -> HashMap<&'a str, usize> {
        self.relations.iter().map(|relation| relation.id.as_str()).zip(0..).collect()
    }

    fn describe_tables(&mut self, tables: &[Option<Arc<Table>>]) {
        let mut links: Vec<(usize, Link)> = Vec::new();
        let mut beside: Vec<Range<usize>> = vec![0..0; tables.len()];
        for (at, table) in tables.iter().enumerate() {
            let Some(table) = table else { continue };
            let mut describer = Describer { relation: &self.relations[at], table, oids: &mut self.oids };
            let (others, own_links) = describer.describe(&mut self.classes[at]);
            beside[at] = self.classes.len()..self.classes.len() + others.len();
            self.classes.extend(others);
            links.extend(own_links.into_iter().map(|link| (at, link)));
        }
        let positions = self.positions();
        for (at, link) in links {
            let target = match link.target.id.as_deref() {
                Some(id) => positions.get(id).copied(),
                None => link.target.is_to_new_table().then_some(at),
            };
            let finished =
                target.and_then(|to| link.finish(&self.classes[to], self.classes[beside[to].clone()].iter()));
            if let ClassKind::Table(facts) = &mut self.classes[at].kind {
                facts.constraints.extend(finished);
            }
        }
    }

    fn describe_views(&mut self) {
        let positions = self.positions();
        for (at, relation) in self.relations.iter().enumerate() {
            let Some(view) = relation.view() else { continue };
            let class = |binding: &Binding| positions.get(binding.relation.as_deref()?).map(|at| &self.classes[*at]);
            let (sql, reads) = (deparse::view(view, class, |_| true), columns_read(view, class));
            if let ClassKind::View(rule) = &mut self.classes[at].kind {
                (rule.sql, rule.reads) = (sql, reads);
            }
        }
    }
}

fn columns_read<'a>(view: &View, class: impl Fn(&Binding) -> Option<&'a Class>) -> Vec<(Oid, Vec<i16>)> {
    let mut reads = std::collections::BTreeMap::<Oid, std::collections::BTreeSet<i16>>::new();
    for binding in &view.bindings {
        let Some(class) = class(binding) else { continue };
        let is_read =
            |name: &str| binding.columns.iter().any(|column| column.is_read && column.current_name().is(name));
        let numbers = class.numbered().filter(|(_, column)| is_read(&column.name)).map(|(number, _)| number);
        reads.entry(class.oid).or_default().extend(numbers);
    }
    reads.into_iter().map(|(oid, numbers)| (oid, numbers.into_iter().collect())).collect()
}
