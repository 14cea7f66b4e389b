import { applyDecorators } from '@nestjs/common';
import { Transform, Type } from 'class-transformer';
import {
  ArrayMaxSize,
  ArrayNotEmpty,
  ArrayUnique,
  IsInt,
  IsObject,
  Max,
  Min,
  ValidateNested,
  type ValidationOptions,
} from 'class-validator';

const MAX_POSTGRES_INTEGER = 2 ** 31 - 1;
const MAX_IDS = 100;

function IsProductId(options?: ValidationOptions): PropertyDecorator {
  return applyDecorators(IsInt(options), Min(1, options), Max(MAX_POSTGRES_INTEGER, options));
}

/** So many of one product, in an order or a delivery. */
export class Line {
  @IsProductId()
  productId!: number;

  @IsInt()
  @Min(1)
  @Max(1_000)
  quantity!: number;
}

export function AreLines(): PropertyDecorator {
  return applyDecorators(
    Type(() => Line),
    ValidateNested(),
    IsObject({ each: true }),
    ArrayUnique((line?: Line) => line?.productId, { message: 'lines must not repeat a product' }),
    ArrayMaxSize(50),
    ArrayNotEmpty(),
  );
}

// Number() alone would also take "0x1" and "1e3".
const toInteger = (text: string) => (/^\d+$/.test(text) ? Number(text) : NaN);

export class ProductParams {
  @Transform(({ value }) => toInteger(String(value)))
  @IsProductId()
  id!: number;
}

export class ProductsQuery {
  @Transform(({ value }) => String(value).split(',').map(toInteger))
  @ArrayMaxSize(MAX_IDS, { message: `ids must be 1 to ${MAX_IDS} product ids, as in ?ids=1,2,3` })
  @IsProductId({ each: true })
  ids!: number[];
}

export class SetPriceDto {
  @IsInt()
  @Min(1)
  @Max(MAX_POSTGRES_INTEGER)
  cents!: number;
}
