{#
  Takes the place of dbt's table materialization, which builds <model>__dbt_tmp and renames it. A rename does not move
  a Delta table's folder, so other engines would have to look for it under the temporary name. CREATE OR REPLACE TABLE
  writes a new version in the same folder, and keeps the table's history and the views that read it.
#}
{% materialization table, adapter='postgres' %}
  {% set existing = load_cached_relation(this) %}
  {% set table = this.incorporate(type='table') %}

  {{ run_hooks(pre_hooks, inside_transaction=False) }}
  {{ run_hooks(pre_hooks, inside_transaction=True) }}

  {% if existing is not none and not existing.is_table %}
    {% do adapter.drop_relation(existing) %}
  {% endif %}

  {% call statement('main') %}
    {{ config.get('sql_header') or '' }}
    {% if config.get('contract').enforced %}
      {{ get_assert_columns_equivalent(sql) }}
      CREATE OR REPLACE TABLE {{ table }} {{ get_table_columns_and_constraints() }};
      INSERT INTO {{ table }} {{ get_select_subquery(sql) }}
    {% else %}
      CREATE OR REPLACE TABLE {{ table }} AS
      {{ sql }}
    {% endif %}
  {% endcall %}

  {% do create_indexes(table) %}
  {{ run_hooks(post_hooks, inside_transaction=True) }}
  {% do apply_grants(table, config.get('grants'), should_revoke=should_revoke(existing, full_refresh_mode=True)) %}
  {% do persist_docs(table, model) %}
  {% do adapter.commit() %}

  {{ run_hooks(post_hooks, inside_transaction=False) }}
  {{ return({'relations': [table]}) }}
{% endmaterialization %}
