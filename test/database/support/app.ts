// What docs/database.md leaves to the reader's app.
import { Module } from '@nestjs/common';
import { Decimal } from 'decimal.js';
import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

export const TABLES = `
  create table products (
    id integer,
    tenant text,
    price numeric not null check (price > 0),
    primary key (id, tenant)
  );
  create table price_changes (
    id serial primary key,
    product_id integer not null,
    tenant text not null,
    price numeric not null
  );
`;

export const POOL_SIZE = 3;

const transformer = { to: String, from: (text: string) => new Decimal(text) };

@Entity('products')
export class Product {
  @PrimaryColumn('integer') id!: number;
  @PrimaryColumn('text') tenant!: string;
  @Column('numeric', { transformer }) price!: Decimal;
}

@Entity('price_changes')
export class PriceChange {
  @PrimaryGeneratedColumn() id?: number;
  @Column('integer', { name: 'product_id' }) productId!: number;
  @Column('text') tenant?: string;
  @Column('numeric', { transformer }) price!: Decimal;
}

/** Each test overrides it with the module of one recipe. */
@Module({})
export class DatabaseModule {}
