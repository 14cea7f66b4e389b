import { applyDecorators } from '@nestjs/common';
import { Transform } from 'class-transformer';
import { ArrayMaxSize, IsInt, Max, Min, type ValidationOptions } from 'class-validator';

const MAX_POSTGRES_INTEGER = 2 ** 31 - 1;
const MAX_IDS = 100;

export function IsProductId(options?: ValidationOptions): PropertyDecorator {
  return applyDecorators(IsInt(options), Min(1, options), Max(MAX_POSTGRES_INTEGER, options));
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
