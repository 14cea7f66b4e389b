import { Entity, PrimaryKey, Property, Type } from '@mikro-orm/core';
import { Decimal } from 'decimal.js';

class DecimalType extends Type<Decimal, string> {
  override convertToDatabaseValue = (value: Decimal) => String(value);
  override convertToJSValue = (text: string) => new Decimal(text);
  override getColumnType = () => 'numeric';
}

@Entity({ tableName: 'products' })
export class ProductEntity {
  @PrimaryKey() id!: number;
  @PrimaryKey() tenant!: string;
  @Property({ type: DecimalType }) price!: Decimal;
}

@Entity({ tableName: 'price_changes' })
export class PriceChangeEntity {
  @PrimaryKey({ type: 'integer' }) id?: number;
  @Property() productId!: number;
  @Property() tenant!: string;
  @Property({ type: DecimalType }) price!: Decimal;
}
